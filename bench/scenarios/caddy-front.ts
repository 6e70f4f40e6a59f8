import { freePort } from '../../test/support/ports.ts'
import { KIB, page } from '../rig/content.ts'
import { launchCaddy } from '../rig/peers.ts'
import { edgeAs, race, requestsFor } from '../rig/race.ts'

/** Caddy ends TLS and shares the edge's core, so the rate is what one core gives the two of them. */
export async function caddyFront(rig) {
  const { control, edge: startEdge } = await rig.split()
  const files = { 'page.html': page('page', 16 * KIB) }
  await control.deploy('site', files)
  const edge = await startEdge()
  const port = await freePort()
  // wrk names the address in its handshake, and the site only in its requests.
  const pids = await launchCaddy(
    rig,
    `https://site.localhost:${port}, https://127.0.0.1:${port} {
      reverse_proxy 127.0.0.1:${edge.ports.edge} {
        transport http {
          keepalive_idle_conns_per_host 256
          compression off
        }
      }
    }`,
    /certificate obtained successfully[\s\S]*certificate obtained successfully/,
  )

  const alone = edgeAs('the edge alone', edge, requestsFor('site', files), 'hot')
  const behind = { ...alone, name: 'behind Caddy with TLS', port, tls: true, pids: [edge.pid, ...pids] }
  const { ratio } = await race(rig, 'Caddy in front, 16 KiB', [alone, behind], { encoding: 'br' })
  return [ratio(behind.name, alone.name)]
}
