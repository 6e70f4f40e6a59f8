// The soak's load, in a process of its own. The parent says which deploy it is sending, and when to stop.
import { send } from '../../test/support/http.ts'
import { assetOf, changingBody, PAGES, STEADY } from './site.ts'

const VISITORS_PER_EDGE = 4
const ENCODINGS = ['identity', 'br', 'gzip']
const MAX_EXAMPLES = 10

const ports = process.argv.slice(2).map(Number)
const steadyPaths = [...STEADY.keys()]
const tally = { requests: 0, wrongBodies: 0, cachedErrors: 0, brokenPages: 0, uncached503s: 0, examples: [] }
/** The newest deploy that the parent has begun to send. */
let begun = 1
let stopping = false
/** By edge, path and encoding: the newest deploy that was served. */
const served = new Map()

const pick = (items) => items[Math.floor(Math.random() * items.length)]

function fault(kind, detail) {
  tally[kind]++
  if (tally.examples.length < MAX_EXAMPLES) tally.examples.push(`${kind}: ${detail}`)
}

function get(port, path, encoding) {
  tally.requests++
  const headers = { host: 'soak.localhost', 'accept-encoding': encoding }
  return send(port, `/${path}`, { headers }).catch((error) => ({ status: error.code }))
}

async function visitSteady(port, path, encoding) {
  const { status, text } = await get(port, path, encoding)
  if (status !== 200) fault('cachedErrors', `${status} for ${path}`)
  else if (text !== STEADY.get(path)) fault('wrongBodies', path)
}

/** A page, and then its asset from either edge, as a browser behind a load balancer would. */
async function visitPage(port, path, encoding) {
  const key = `${port} ${path} ${encoding}`
  const before = served.get(key) ?? 0
  const { status, text } = await get(port, path, encoding)
  if (status !== 200) {
    // Only a deploy that this edge has not yet served this file from excuses a 503.
    if (status === 503 && before < begun) tally.uncached503s++
    else fault('cachedErrors', `${status} for ${path}`)
    return
  }
  const version = Number.parseInt(text, 10)
  if (text !== changingBody(path, version) || version < before || version > begun + 1) {
    return fault('wrongBodies', `${path} of deploy ${version}, after that of ${before}`)
  }
  served.set(key, Math.max(version, served.get(key) ?? 0))

  const asset = await get(pick(ports), assetOf(version), encoding)
  if (asset.status === 503) tally.uncached503s++
  else if (asset.status !== 200) fault('brokenPages', `${asset.status} for the asset of deploy ${version}`)
  else if (asset.text !== changingBody(assetOf(version), version)) fault('wrongBodies', assetOf(version))
}

async function visitor(port) {
  while (!stopping) {
    if (Math.random() < 0.7) await visitSteady(port, pick(steadyPaths), pick(ENCODINGS))
    else await visitPage(port, pick(PAGES), pick(ENCODINGS))
  }
}

process.on('message', (message) => {
  if (message === 'stop') stopping = true
  else begun = message
})
process.on('disconnect', () => process.exit())

for (const port of ports)
  for (const path of steadyPaths) for (const encoding of ENCODINGS) await visitSteady(port, path, encoding)
process.send('warm')
await Promise.all(ports.flatMap((port) => Array.from({ length: VISITORS_PER_EDGE }, () => visitor(port))))
process.send(tally, () => process.exit())
