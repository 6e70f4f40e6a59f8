import { userInfo } from 'node:os'
import { findBinary } from './binaries.ts'
import { freePort } from './ports.ts'
import { launch } from './process.ts'

export const DNSMASQ = { dnsmasq: 'dnsmasq-base' }

const OPTIONS = { txt: 'txt-record', cname: 'cname', a: 'host-record' }

const argOf = (name, type, value) =>
  name.startsWith('*.') ? `--address=/${name}/${value}` : `--${OPTIONS[type]}=${name},${value}`

function recordArgs(records) {
  return Object.entries(records).flatMap(([name, types]) =>
    Object.entries(types).flatMap(([type, values]) => [values].flat().map((value) => argOf(name, type, value))),
  )
}

/**
 * A DNS server on loopback that knows only the given records and asks nobody else. Give `address` as `DNS_SERVERS`.
 * Records are written as `{ '_wisp.example.test': { txt: 'did:plc:abc' }, 'example.test': { cname: 'a.test' } }`;
 * the types are `txt`, `cname` and `a`, each with one value or several. A name with an `a` may start with `*.`.
 */
export async function startDns(records = {}) {
  const port = await freePort()
  const isolated = ['--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--local=/#/', '--pid-file=']
  const listening = ['--listen-address=127.0.0.1', '--bind-interfaces', `--port=${port}`]
  const foreground = ['--keep-in-foreground', '--log-facility=-', '--log-queries', `--user=${userInfo().username}`]
  let server

  /** Replaces all records. dnsmasq reads them only as it starts. */
  async function set(next) {
    await server?.stop('SIGKILL')
    server = launch(findBinary('dnsmasq'), [...isolated, ...listening, ...foreground, ...recordArgs(next)])
    await server.waitFor(/started, version/)
  }
  await set(records)

  return {
    address: `127.0.0.1:${port}`,
    set,
    /** Lets queries time out, until the next `set`. */
    freeze: () => server.signal('SIGSTOP'),
    /** How often a name's TXT records were asked for since the last `set`. */
    txtQueries: (name) => server.output().split(`query[TXT] ${name} `).length - 1,
    stop: () => server.stop('SIGKILL'),
  }
}
