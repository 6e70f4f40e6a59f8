import { EventEmitter } from 'node:events'
import pLimit from 'p-limit'
import { Unavailable } from '../../async/unavailable.ts'
import type { ChangeFeed } from '../../catalog/changes/feed.ts'
import type { Change } from '../../catalog/changes/log.ts'
import type { DomainRecord, ServingQueries, SiteRecord } from '../../catalog/sites/serving.ts'
import type { FileEntry } from '../../site/files.ts'
import { meaningOfHost } from '../../site/host.ts'
import type { Manifest } from '../../site/manifest.ts'
import { type Site, withFiles } from '../../site/site.ts'
import { parseSiteKey, type SiteId, siteKey } from '../../site/site-id.ts'
import { batched } from './batch.ts'
import { type KnownSite, knownSiteCodec, type LoadedDeploy, loadDeploy } from './known-site.ts'
import { type CacheEntry, ReadThroughCache } from './read-through-cache.ts'
import { plainJson, type Snapshots } from './snapshots.ts'

const MAX_DOMAINS = 100_000
const MAX_OLD_FILES = 20_000
/** A file takes about half a kilobyte. */
const MAX_LIVE_BYTES = 300e6
const MAX_OTHER_BYTES = 64e6
const RECORD_BYTES = 500
const MAX_WAITING_MANIFESTS = 2000

/** No stored domain name has a colon. */
const dnsKey = (id: string): string => `dns:${id}`

export interface DirectoryOptions {
  readonly queries: Pick<ServingQueries, 'domains' | 'sites' | 'manifest' | 'rules' | 'files'>
  readonly feed: ChangeFeed
  readonly baseHost: string
  readonly snapshots?: Snapshots
}

/**
 * The edge's copy of the catalog: loaded on demand, bounded, and kept current by the change feed. Emits `deploy` when a
 * site in memory gets a new live deploy.
 */
export class Directory extends EventEmitter<{ deploy: [{ before: LoadedDeploy; after: LoadedDeploy }] }> {
  readonly #domains: ReadThroughCache<DomainRecord>
  readonly #records: ReadThroughCache<SiteRecord>
  readonly #sites: ReadThroughCache<KnownSite>
  readonly #deploys: ReadThroughCache<LoadedDeploy>
  /** For replaced deploys that are not in memory, the rules and single files are loaded separately. */
  readonly #oldRules: ReadThroughCache<LoadedDeploy>
  readonly #oldFiles: ReadThroughCache<FileEntry>
  readonly #manifestQueue = pLimit(3)
  readonly #refreshQueue = pLimit(8)

  constructor(private readonly options: DirectoryOptions) {
    super()
    const { queries, feed, snapshots } = options
    const loadRecord = batched((keys) => this.#queryRecords(keys))
    this.#domains = new ReadThroughCache({
      load: batched((keys) => this.#queryDomains(keys)),
      source: feed,
      maxWeight: MAX_DOMAINS,
      snapshots: snapshots?.store('domain', plainJson<DomainRecord>()),
    })
    this.#records = new ReadThroughCache({ load: loadRecord, source: feed, maxWeight: MAX_DOMAINS })
    this.#sites = new ReadThroughCache({
      load: async (key) => this.#withLiveDeploy(await loadRecord(key)),
      source: feed,
      maxWeight: MAX_LIVE_BYTES,
      weigh: ({ live }) => live?.bytes ?? RECORD_BYTES,
      snapshots: snapshots?.store('site', knownSiteCodec),
    })
    const deploys = (query: (id: string) => Promise<Manifest | null>): ReadThroughCache<LoadedDeploy> =>
      new ReadThroughCache({
        load: (id) => this.#loadDeploy(() => query(id)),
        source: feed,
        maxWeight: MAX_OTHER_BYTES,
        weigh: ({ bytes }) => bytes,
        // The change feed does not announce deploys, so a cached miss would never be invalidated.
        cachesMisses: false,
      })
    this.#deploys = deploys((id) => queries.manifest(id))
    this.#oldRules = deploys((id) => queries.rules(id))
    this.#oldFiles = new ReadThroughCache({
      load: batched((keys) => queries.files(keys)),
      source: feed,
      maxWeight: MAX_OLD_FILES,
    })
    feed.on('change', (change) => this.#apply(change))
  }

  /** A verified domain, by its stored name or by the id in its `dns` name. */
  domain(by: { name: string } | { id: string }): Promise<CacheEntry<DomainRecord>> {
    return this.#domains.get('id' in by ? dnsKey(by.id) : by.name)
  }

  site(id: SiteId): Promise<CacheEntry<KnownSite>> {
    return this.#sites.get(siteKey(id))
  }

  liveInMemory(id: SiteId): LoadedDeploy | undefined {
    return this.#sites.peek(siteKey(id))?.live ?? undefined
  }

  /** A site's record, without loading its files. */
  record(id: SiteId): Promise<CacheEntry<SiteRecord>> {
    return this.#records.get(siteKey(id))
  }

  async deploy(id: string): Promise<LoadedDeploy | null> {
    return (await this.#deploys.get(id)).value
  }

  /** The deploy, if it has `file`. Unless it is in memory already, its other files are not loaded. */
  async deployHolding(id: string, file: string): Promise<Site | undefined> {
    const whole = this.#deploys.peek(id)?.site
    if (whole) return whole.files.has(file) ? whole : undefined
    const { value: entry } = await this.#oldFiles.get(`${id}/${file}`)
    const rules = entry && (await this.#oldRules.get(id)).value
    return entry && rules ? withFiles(rules.site, new Map([[file, entry]])) : undefined
  }

  #apply(change: Change): void {
    if (change.action === 'reset') {
      for (const cache of [this.#domains, this.#records, this.#sites]) cache.invalidateAll()
      this.options.snapshots?.clear()
    } else if (change.action === 'domain') {
      const meaning = meaningOfHost(change.domain, this.options.baseHost)
      if (meaning.kind === 'domain') this.#renew(this.#domains, meaning.name)
      if (change.customDomainId) this.#renew(this.#domains, dnsKey(change.customDomainId))
    } else if (change.action !== 'identity') {
      const key = siteKey({ did: change.did, name: change.rkey })
      this.#records.invalidate(key)
      if (change.action === 'delete') this.#sites.forget(key)
      else this.#renew(this.#sites, key)
    }
  }

  /** An outage falls back on the last known value, so reload it now. If that fails, drop it. */
  #renew<T>(cache: ReadThroughCache<T>, key: string): void {
    cache.invalidate(key)
    if (!cache.hasFallback(key)) return
    if (this.#refreshQueue.pendingCount > MAX_WAITING_MANIFESTS) cache.forget(key)
    else this.#refreshQueue(() => cache.get(key)).catch(() => cache.forget(key))
  }

  async #queryDomains(keys: string[]): Promise<Map<string, DomainRecord>> {
    const ids = keys.filter((key) => key.startsWith(dnsKey(''))).map((key) => key.slice(dnsKey('').length))
    const found = new Map<string, DomainRecord>()
    for (const domain of await this.options.queries.domains(keys, ids)) {
      found.set(domain.name, domain)
      if (domain.dnsId) found.set(dnsKey(domain.dnsId), domain)
    }
    return found
  }

  async #queryRecords(keys: string[]): Promise<Map<string, SiteRecord>> {
    const records = await this.options.queries.sites(keys.map(parseSiteKey))
    return new Map(records.map((record) => [siteKey(record), record]))
  }

  async #withLiveDeploy(record: SiteRecord | null): Promise<KnownSite | null> {
    if (!record?.liveDeploy) return record && { record, live: null }
    const known = this.#sites.peek(siteKey(record))
    for (const { id } of known?.record.deploys ?? []) {
      if (!record.deploys.some((kept) => kept.id === id)) this.#deploys.forget(id)
    }
    if (known?.record.liveDeploy === record.liveDeploy) return { record, live: known.live }
    // A rollback reloads the deploy, as later deploys may have shown that some of its file names hold no build hash.
    if (this.#deploys.peek(record.liveDeploy)) this.#deploys.forget(record.liveDeploy)
    const live = await this.deploy(record.liveDeploy)
    if (!live) throw new Unavailable(`Deploy ${record.liveDeploy} was removed while it was being read`)
    if (known?.live) this.emit('deploy', { before: known.live, after: live })
    return { record, live }
  }

  async #loadDeploy(query: () => Promise<Manifest | null>): Promise<LoadedDeploy | null> {
    if (this.#manifestQueue.pendingCount > MAX_WAITING_MANIFESTS) throw new Unavailable('Too many sites are loading')
    return this.#manifestQueue(async () => {
      const manifest = await query()
      return manifest && loadDeploy(manifest)
    })
  }
}
