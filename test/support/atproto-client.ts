import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { inParallel } from '../../src/async/parallel.ts'
import { Identities } from '../../src/atproto/identity.ts'
import { openFile } from '../../src/atproto/open-file.ts'
import { readSite } from '../../src/atproto/read-site.ts'
import { Repos } from '../../src/atproto/repos.ts'
import { parseAllowList } from '../../src/net/address-guard.ts'
import { Outbound } from '../../src/net/outbound.ts'
import { PDS_LIMITS } from '../../src/site/limits.ts'

/** A guard that reaches the listed hosts, and can resolve no name but `localhost`. */
export const loopbackOutbound = (allow) =>
  new Outbound({
    allow: parseAllowList(allow),
    resolve: async (name) => {
      if (name === 'localhost') return [{ address: '127.0.0.1', family: 4 }]
      throw Object.assign(new Error(`Tests may not resolve ${name}`), { code: 'ENOTFOUND' })
    },
  })

/** Fenlight's own clients, wired to a network's `env`. */
export function connect(env) {
  const outbound = loopbackOutbound(env.OUTBOUND_ALLOW)
  const identities = new Identities({ outbound, plcUrl: env.PLC_URL, handleResolverUrl: env.HANDLE_RESOLVER_URL })
  const repos = new Repos(outbound, identities)
  const read = ({ did }, name, options) => readSite(repos, did, name, { limits: PDS_LIMITS, ...options })
  const open = (file, maxBytes = PDS_LIMITS.fileBytes) => buffer(openFile(repos, file, { maxBytes }))

  /** A site as `{ path: content }`. */
  async function download(account, name, encoding = 'utf8') {
    const contents = {}
    await inParallel((await read(account, name)).files, 4, async (file) => {
      contents[file.path] = (await open(file)).toString(encoding)
    })
    return contents
  }
  return { outbound, identities, repos, read, open, download }
}

/** `{ path: content }` as the writer takes it. */
export const sourceFiles = (contents) =>
  Object.entries(contents).map(([path, content]) => {
    const bytes = Buffer.from(content)
    return { path, size: bytes.length, open: () => Readable.from([bytes]) }
  })
