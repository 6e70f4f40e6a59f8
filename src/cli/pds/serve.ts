import { coalesce } from '../../async/single-flight.ts'
import { type FirehoseStatus, followFirehose } from '../../atproto/firehose.ts'
import type { FirehoseEvent, Hint } from '../../atproto/hints.ts'
import type { PdsSite } from '../../atproto/read-site.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Settings } from '../../site/settings.ts'
import { serveFolder } from '../local-server.ts'
import { note, plural, print, printFindings } from '../terminal.ts'
import { interruptible } from './interruptible.ts'
import { findSite, type Network, withNetwork } from './network.ts'
import { folderFrom } from './pull.ts'
import { retryWithCountdown } from './retry.ts'
import { readSettledSite } from './settled-site.ts'
import { syncFolder } from './sync-folder.ts'

export interface ServeOptions {
  readonly site: string
  readonly path: string
  readonly port: number
  readonly host: string
  readonly spa?: boolean | string
  readonly directoryListing?: boolean
  readonly force?: boolean
}

/** Catches what the firehose can't: a failed update, or a subfs record on another PDS. */
const RECHECK_MS = 60_000

/** Serves a site, and follows its changes, until the process is interrupted. */
export function serve(identifier: string, options: ServeOptions): Promise<void> {
  return withNetwork((network) => interruptible((signal) => serveUntil(signal, network, identifier, options)))
}

async function serveUntil(
  signal: AbortSignal,
  network: Network,
  identifier: string,
  options: ServeOptions,
): Promise<void> {
  const dir = await folderFrom(options.path)
  const { did, pds, name } = await findSite(network, identifier, options.site, retryWithCountdown(signal))

  async function fetchSite(live?: PdsSite): Promise<PdsSite> {
    const next = await readSettledSite(network.repos, did, name, { previous: live?.records, signal })
    if (next.version === live?.version) return live
    if (next.files.length === 0) throw new Refusal('NotFound', `The site "${name}" has no files`)
    printFindings((await syncFolder(network.repos, next, { dir, force: options.force, signal })).warnings)
    return next
  }

  let site = await fetchSite()
  const { port, host } = options
  const server = await serveFolder({ dir, port, host, settings: settingsOf(site, options), onFindings: printFindings })
  print(`Serving ${name} at ${server.url}`)

  async function update(): Promise<void> {
    const next = await fetchSite(site)
    if (next === site) return
    await server.reload(settingsOf(next, options))
    site = next
    note(`Updated: ${plural(site.files.length, 'file')}`)
  }

  const refresh = coalesce(async () => {
    try {
      if (!signal.aborted) await update()
    } catch (error) {
      if (!signal.aborted)
        note(`Still serving the last good version. ${error instanceof Error ? error.message : error}`)
    }
  })
  function onEvent({ hints }: FirehoseEvent): void {
    if (hints.some((hint) => hint.kind === 'identity' && hint.did === did)) network.identities.forget(did)
    if (hints.some((hint) => concerns(hint, did, name, site))) void refresh()
  }
  function onStatus(status: FirehoseStatus): void {
    // Changes may have come before the connection was open.
    if (status.kind === 'connected') void refresh()
    if (status.kind === 'disconnected') note(`${status.error.message}. Connecting again`)
  }

  const source = network.firehose ?? { kind: 'repos', url: pds }
  const recheck = setInterval(refresh, RECHECK_MS).unref()
  try {
    await followFirehose({ outbound: network.outbound, source, onEvent, onStatus, signal })
    // The signal has aborted, so this only waits for an update that is under way.
    await refresh()
  } finally {
    clearInterval(recheck)
    await server.close()
  }
}

function concerns(hint: Hint, did: string, name: string, { records }: PdsSite): boolean {
  if (hint.kind === 'gap') return true
  if (hint.kind === 'subfs') return hint.uri in records
  return hint.did === did && (hint.kind !== 'site' || hint.rkey === name)
}

function settingsOf({ settings }: PdsSite, { spa, directoryListing }: ServeOptions): Settings {
  return {
    ...settings,
    ...(spa && { spaMode: spa === true ? 'index.html' : spa }),
    ...(directoryListing && { directoryListing }),
  }
}
