import type { Readable } from 'node:stream'
import { LEFTOVER_MS } from '../../catalog/gc/retention.ts'
import type { SiteRecord } from '../../catalog/sites/serving.ts'
import { mayBeBuildHashed } from '../../site/build-hash.ts'
import type { FileEntry } from '../../site/files.ts'
import { isHostname, meaningOfHost } from '../../site/host.ts'
import { ESCAPED_SLASH, readAddress } from '../../site/path.ts'
import type { Site } from '../../site/site.ts'
import { instanceDid, isDeployId, isDid, isSiteName, type SiteId, siteKey } from '../../site/site-id.ts'
import { isOnPds } from '../../site/sources.ts'
import type { HostedSite, LocateResult, Locator } from '../hosting.ts'
import type { Validity } from '../validity.ts'
import type { Directory } from './directory.ts'
import { type CacheEntry, cacheEntry } from './read-through-cache.ts'

const MAX_PREVIOUS = 3
const DID_DOCUMENT = '.well-known/did.json'

/** What the edge asks of AT Protocol repositories. Each call throws `Unavailable` if it gets no answer. */
export interface Repositories {
  /** The DID whose document confirms this handle. The entry goes stale when that may have changed. */
  didOf(handle: string): Promise<CacheEntry<string>>
  /** Asks ingest to sync a site that the catalog lacks. True once it is in the catalog. */
  discover(site: SiteId): Promise<boolean>
  /** Records a visit to a site from a PDS, without waiting. The result goes stale when a recheck is due. */
  visited(site: SiteId): Validity
  /** A file's uncompressed bytes from the PDS. If they are wrong, the stream fails before its end. */
  fetchFile(site: SiteId, entry: FileEntry): Promise<Readable | undefined>
}

export interface CatalogLocatorOptions {
  readonly directory: Directory
  readonly baseHost: string
  readonly repositories?: Repositories
  /** Left out where this process makes every change itself. */
  readonly catchUp?: () => Promise<void>
}

interface Address extends Pick<HostedSite, 'target' | 'prefix'> {
  readonly id: SiteId
  readonly deploy: string | undefined
  readonly dependsOn: Validity
  /** When the domain was pointed at the site. */
  readonly mappedAt?: number
}

const error = (status: number, detail: string): LocateResult => ({ kind: 'error', status, detail })
const NO_SITE = error(404, 'There is no site at this address.')

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return ''
  }
}

/** A deactivated account's DID document is still served. Without it, nobody could learn of a reactivation. */
const isDidDocument = ({ did }: SiteId, target: string, site: Site | undefined): boolean =>
  target === `/${DID_DOCUMENT}` && did.startsWith('did:web:') && site?.files.get(DID_DOCUMENT) !== undefined

/** Finds a request's site by its hostname, or under `sites.<base>` by the start of its path. */
export class CatalogLocator implements Locator {
  readonly catchUp: Locator['catchUp']

  constructor(private readonly options: CatalogLocatorOptions) {
    this.catchUp = options.catchUp
  }

  async locate(host: string, target: string): Promise<LocateResult> {
    const meaning = meaningOfHost(host, this.options.baseHost)
    if (meaning.kind === 'instance') return meaning
    if (meaning.kind === 'nothing') return NO_SITE
    if (meaning.kind === 'paths') return this.#byPath(target)

    const domain = await this.options.directory.domain(meaning)
    if (!domain.value?.site) return NO_SITE
    const id = { did: domain.value.did, name: domain.value.site }
    const deploy = meaning.kind === 'domain' ? meaning.deploy : undefined
    return this.#open({ id, deploy, target, prefix: '', dependsOn: domain.validity, mappedAt: domain.value.mappedAt })
  }

  async #byPath(path: string): Promise<LocateResult> {
    const [, ownerSegment, siteSegment, target = ''] = /^\/+([^/?]+)\/+([^/?]+)(.*)$/s.exec(path) ?? []
    if (ownerSegment === undefined || siteSegment === undefined) {
      return error(404, 'Sites on this host are at /<handle or DID>/<site>/.')
    }
    // A DID may hold percent-escapes of its own, as did:web does for a port.
    const owner = isDid(ownerSegment) ? ownerSegment : decodeSegment(ownerSegment)
    const [name = '', deploy, ...rest] = decodeSegment(siteSegment).split('@')
    const handle = isDid(owner) ? undefined : owner.toLowerCase()
    if (handle !== undefined && !this.#isHandle(handle)) return error(400, 'The address names no handle or DID.')
    if (!isSiteName(name) || rest.length > 0 || (deploy !== undefined && !isDeployId(deploy))) {
      return error(400, 'The address holds no valid site name.')
    }
    const prefix = `/${handle ?? owner}/${name}${deploy ? `@${deploy}` : ''}`
    // Without the slash, relative links in the home page would resolve outside the site.
    if (!target.startsWith('/')) return { kind: 'redirect', location: `${prefix}/${target}` }

    const did = handle === undefined ? cacheEntry(owner) : await this.#didOf(handle)
    if (did.value === null) return NO_SITE
    const id = { did: did.value, name }
    await this.#discover(id)
    return this.#open({ id, deploy, target, prefix, dependsOn: did.validity })
  }

  #isHandle(text: string): boolean {
    return text === this.options.baseHost || (isHostname(text) && /\.[a-z][^.]*$/.test(text))
  }

  async #didOf(handle: string): Promise<CacheEntry<string>> {
    const { baseHost, repositories } = this.options
    if (handle === baseHost) return cacheEntry(instanceDid(baseHost))
    return (await repositories?.didOf(handle)) ?? cacheEntry<string>(null)
  }

  async #discover(id: SiteId): Promise<void> {
    const { directory, repositories, baseHost } = this.options
    if (!repositories || id.did === instanceDid(baseHost) || (await directory.site(id)).value) return
    if (await repositories.discover(id)) await this.catchUp?.()
  }

  async #open({ id, deploy, target, prefix, dependsOn, mappedAt = 0 }: Address): Promise<LocateResult> {
    const { directory } = this.options
    const known = await directory.site(id)
    if (!known.value) return NO_SITE
    const { record, live } = known.value
    if (record.takenDown) return error(451, 'The operator of this server has taken this site down.')
    if (!record.active && (prefix || deploy || !isDidDocument(id, target, live?.site))) return NO_SITE

    const isKept = record.deploys.some((kept) => kept.id === deploy)
    const shown =
      deploy === undefined || deploy === record.liveDeploy ? live : isKept && (await directory.deploy(deploy))
    if (!shown) return NO_SITE
    const repositories = isOnPds(record.source) ? this.options.repositories : undefined
    return {
      kind: 'site',
      key: siteKey(id),
      site: shown.site,
      target,
      prefix,
      roleSecret: record.roleSecret,
      modifiedAt: Math.max(record.modifiedAt, mappedAt),
      kept: deploy === undefined ? undefined : { live: shown === live ? undefined : live?.site },
      previous: async () => (deploy === undefined ? this.#previous(record, target) : []),
      recover: repositories?.fetchFile.bind(repositories, id),
      dependsOn: [dependsOn, known.validity, ...(repositories ? [repositories.visited(id)] : [])],
    }
  }

  async #previous({ deploys }: SiteRecord, target: string): Promise<Site[]> {
    const file = readAddress(target)?.path.slice(1)
    if (!file || file.includes(ESCAPED_SLASH) || !mayBeBuildHashed(file)) return []
    const recent = deploys.filter(({ retiredAt }) => retiredAt !== null && Date.now() - retiredAt < LEFTOVER_MS)
    for (const { id } of recent.slice(0, MAX_PREVIOUS)) {
      const holder = await this.options.directory.deployHolding(id, file)
      if (holder) return [holder]
    }
    return []
  }
}
