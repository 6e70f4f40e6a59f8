// Runs the reference PLC directory, or the reference PDS, for the process that forked this one.
import { randomBytes } from 'node:crypto'
import { createRequire } from 'node:module'
import './atproto-loopback.mjs'

const require = createRequire(new URL('../services/', import.meta.url))
const { kind, port, ...options } = JSON.parse(process.argv[2])
const secret = () => randomBytes(32).toString('hex')

function createPlc() {
  const { Database, PlcServer } = require('@did-plc/server')
  return PlcServer.create({ db: Database.mock(), port })
}

function createPds() {
  const { PDS, envToCfg, envToSecrets } = require('@atproto/pds')
  const env = {
    port,
    hostname: 'localhost',
    devMode: true,
    disableSsrfProtection: true,
    inviteRequired: false,
    serviceHandleDomains: ['.test'],
    jwtSecret: secret(),
    dpopSecret: secret(),
    blobUploadLimit: 50 * 1024 ** 2,
    ...options,
  }
  return PDS.create(envToCfg(env), envToSecrets(env))
}

const service = await (kind === 'plc' ? createPlc() : createPds())
// Left alone, both listen on every interface.
const listen = service.app.listen.bind(service.app)
service.app.listen = () => listen(port, '127.0.0.1')
const server = await service.start()

const requests = []
let faults = []
server.removeAllListeners('request').on('request', (request, response) => {
  requests.push(request.url)
  const fault = faults.find(({ match, times }) => times > 0 && request.url.includes(match))
  if (!fault || fault.after-- > 0) return service.app(request, response)
  fault.times--
  request.resume().on('end', () => {
    response.writeHead(fault.status, { 'content-type': 'application/json', ...fault.headers })
    response.end(JSON.stringify({ error: fault.error }))
  })
})

const commands = {
  takeRequests: () => requests.splice(0),
  fail: (fault) => faults.push({ status: 503, times: 1, after: 0, ...fault }),
  mend: () => {
    faults = []
  },
}
process.on('message', ({ id, command, argument }) => process.send({ id, result: commands[command](argument) }))
process.on('disconnect', () => process.exit())
process.send({ id: 'ready' })
