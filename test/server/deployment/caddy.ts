import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:http2'
import { join } from 'node:path'
import { findBinary } from '../../support/binaries.ts'
import { ROOT } from '../../support/fenlight.ts'
import { freePort } from '../../support/ports.ts'
import { launch } from '../../support/process.ts'
import { makeFolder, removeFolder } from '../../support/temp.ts'

/** Runs the repository's Caddyfile on loopback, with a certificate authority of its own. */
export async function startCaddy(variables, program = findBinary('caddy')) {
  const home = makeFolder()
  const ports = { http: await freePort(), https: await freePort(), ask: await freePort() }
  const local = ['local_certs', 'skip_install_trust', 'default_bind 127.0.0.1']
  const CADDY_OPTIONS = [...local, `http_port ${ports.http}`, `https_port ${ports.https}`].join('\n')
  const env = { HOME: home, XDG_DATA_HOME: home, ASK_PORT: ports.ask, CADDY_OPTIONS, ...variables }
  const caddy = launch(program, ['run', '--config', join(ROOT, 'Caddyfile')], { env })
  await caddy.waitFor(/serving initial configuration/)
  const ca = readFileSync(join(home, 'caddy/pki/authorities/local/root.crt'))

  /** One request over HTTP/2, on a new connection whose certificate is checked. */
  async function visit(host, path = '/', { method = 'GET', headers, body } = {}) {
    const session = connect(`https://127.0.0.1:${ports.https}`, { ca, servername: host })
    try {
      await once(session, 'connect')
      const stream = session.request({ ':method': method, ':authority': host, ':path': path, ...headers })
      const [answer] = await once(stream.end(body), 'response')
      const raw = Buffer.concat(await stream.toArray())
      return { status: answer[':status'], headers: answer, raw, text: raw.toString(), protocol: session.alpnProtocol }
    } finally {
      session.destroy()
    }
  }

  return { ...caddy, ports, ca, visit, stop: () => caddy.stop('SIGKILL').then(() => removeFolder(home)) }
}
