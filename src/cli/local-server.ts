import { createReadStream } from 'node:fs'
import { isIPv6 } from 'node:net'
import { pino } from 'pino'
import { coalesce } from '../async/single-flight.ts'
import { createEdge } from '../edge/edge.ts'
import type { BodySource, LocateResult, Locator, NamedObject } from '../edge/hosting.ts'
import { parseAllowList } from '../net/address-guard.ts'
import { TrustedProxies } from '../net/forwarded.ts'
import { Listener } from '../net/listener.ts'
import { Outbound } from '../net/outbound.ts'
import { Proxier } from '../net/proxy.ts'
import { readFolder } from '../publish/files/folder.ts'
import type { Finding } from '../site/inspect.ts'
import { DIRECT_LIMITS } from '../site/limits.ts'
import type { Settings } from '../site/settings.ts'
import { compileSite, type Site } from '../site/site.ts'
import { type HashedFile, hashFiles, inspectFolder, withEncodings } from './local-files.ts'

export interface FolderServerOptions {
  readonly dir: string
  readonly port: number
  readonly host: string
  readonly settings?: Settings
  readonly roleSecret?: string
  /** Called at the start, and whenever the findings are others. */
  readonly onFindings?: (findings: readonly Finding[]) => void
}

export interface FolderServer {
  readonly url: string
  /** Edits to the folder need no call; new settings do. */
  reload(settings?: Settings): Promise<void>
  close(): Promise<void>
}

/** A folder as a site. It is read again for each request, which unlike a watcher can't miss an edit or be late. */
class FolderSite implements Locator, BodySource {
  settings: Settings
  #files = new Map<string, HashedFile>()
  #findings = '[]'
  /** Requests that arrive during a scan share the next one. */
  readonly scan = coalesce(() => this.#read())

  constructor(private readonly options: FolderServerOptions) {
    this.settings = options.settings ?? {}
  }

  async locate(_host: string, target: string): Promise<LocateResult> {
    try {
      const roleSecret = this.options.roleSecret ?? null
      return {
        kind: 'site',
        key: 'folder',
        site: await this.scan(),
        target,
        prefix: '',
        roleSecret,
        previous: async () => [],
      }
    } catch (error) {
      // A build often empties its folder before it fills it again.
      return { kind: 'error', status: 503, detail: (error as Error).message }
    }
  }

  peek(): undefined {
    return undefined
  }

  tierOf(): 'warm' {
    return 'warm'
  }

  read: BodySource['read'] = async ({ name, size }: NamedObject, { range }) => {
    const file = this.#files.get(name)
    if (!file) return undefined
    return {
      tier: 'warm',
      body: size === 0 ? Buffer.alloc(0) : createReadStream(file.absolute, range ?? { end: size - 1 }),
    }
  }

  async #read(): Promise<Site> {
    const { settings } = this
    const folder = await readFolder(this.options.dir)
    this.#files = await hashFiles(folder, this.#files)
    const { rules, findings, encodings } = await inspectFolder(folder, settings, DIRECT_LIMITS)
    if (JSON.stringify(findings) !== this.#findings) this.options.onFindings?.(findings)
    this.#findings = JSON.stringify(findings)
    return compileSite({ files: withEncodings(this.#files, encodings), rules, settings })
  }
}

/** Serves a folder, on any hostname, through the same engine as an edge. */
export async function serveFolder(options: FolderServerOptions): Promise<FolderServer> {
  const { host, port } = options
  const folder = new FolderSite(options)
  await folder.scan()
  const outbound = new Outbound({ allow: parseAllowList(process.env.OUTBOUND_ALLOW ?? '') })
  const listener = await Listener.bind({ host, port, setting: '--port' })
  const log = pino({ level: 'error' }, process.stderr)
  listener.serve(
    createEdge({
      locator: folder,
      bodies: folder,
      proxier: new Proxier(outbound),
      trustedProxies: new TrustedProxies(),
      log,
    }),
  )
  return {
    url: `http://${isIPv6(host) ? `[${host}]` : host}:${listener.port}/`,
    reload: async (settings = folder.settings) => {
      folder.settings = settings
      await folder.scan()
    },
    close: async () => {
      await listener.drain(1000)
      await outbound.close()
    },
  }
}
