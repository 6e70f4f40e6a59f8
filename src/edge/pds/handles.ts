import { LRU } from 'tiny-lru'
import { SingleFlight } from '../../async/single-flight.ts'
import { within } from '../../async/timeouts.ts'
import { TokenBucket } from '../../async/token-bucket.ts'
import { Unavailable } from '../../async/unavailable.ts'
import { type CacheEntry, cacheEntry, type SnapshotStore } from '../lookup/read-through-cache.ts'
import { type Validity, validFor } from '../validity.ts'

const MAX_HANDLES = 50_000
const FRESH_MS = 5 * 60_000
const RETRY_MS = 10_000
const MISSING_MS = 30_000
/** How long a visitor waits for the network before the snapshot is used. */
const SNAPSHOT_WAIT_MS = 2000
/** How long a handle stays valid while its domain does not respond, if its DID still claims it. */
const MAX_FAILING_MS = 24 * 3_600_000

interface Known {
  readonly value: string
  readonly validity: Validity
}

export interface HandlesOptions {
  /** Asks the network for the DID whose document confirms a handle. Throws if that can't be known now. */
  readonly resolve: (handle: string) => Promise<string | null>
  /** The handle that a DID's document names now. Throws if that can't be known. */
  readonly claimedBy: (did: string) => Promise<string | undefined>
  readonly snapshots: Promise<SnapshotStore<string>>
}

/** Resolves handles for the edge. A known handle is answered from the cache, and refreshed in the background. */
export class Handles {
  readonly #known = new LRU<Known>(MAX_HANDLES)
  /** Separate, so that a flood of made-up names can't evict real ones. */
  readonly #missing = new LRU<true>(MAX_HANDLES, MISSING_MS)
  /** When each handle's domain first failed to respond. */
  readonly #failingSince = new LRU<number>(MAX_HANDLES)
  readonly #resolving = new SingleFlight<CacheEntry<string>>()
  readonly #newHandles = new TokenBucket({ perSecond: 20, burst: 200 })
  #changes = 0

  constructor(private readonly options: HandlesOptions) {}

  async didOf(handle: string): Promise<CacheEntry<string>> {
    const known = this.#known.get(handle)
    if (known) return known.validity.stale ? this.#refresh(handle, known.value) : known
    if (this.#missing.get(handle)) return cacheEntry<string>(null, true)

    const snapshots = await this.options.snapshots
    const saved = snapshots.has(handle) ? await snapshots.load(handle) : undefined
    try {
      if (!this.#resolving.pending(handle) && !this.#newHandles.take()) throw new Error('Too many new handles at once')
      return await (saved ? within(SNAPSHOT_WAIT_MS, this.#ask(handle)) : this.#ask(handle))
    } catch (cause) {
      if (!saved) throw new Unavailable(`${handle} can't be resolved`, { cause })
      return this.#known.get(handle) ?? this.#keep(handle, saved, RETRY_MS)
    }
  }

  /** The DID may have given up its handle, and taken any other. */
  changed(did: string): void {
    this.#changes++
    this.#missing.clear()
    for (const [handle, known] of this.#known.entries()) if (known?.value === did) this.#refresh(handle, did)
  }

  #refresh(handle: string, did: string): Known {
    this.#ask(handle).catch(() => {})
    return this.#keep(handle, did, RETRY_MS)
  }

  #ask(handle: string): Promise<CacheEntry<string>> {
    return this.#resolving.run(() => this.#update(handle), handle)
  }

  async #update(handle: string): Promise<CacheEntry<string>> {
    const changesBefore = this.#changes
    const [did, snapshots] = await Promise.all([this.#resolve(handle), this.options.snapshots])
    // An answer may be out of date if an identity changed while it was being fetched.
    const isCurrent = this.#changes === changesBefore
    if (did !== this.#known.get(handle)?.value || !snapshots.has(handle)) snapshots.save(handle, did)
    if (did !== null) return this.#keep(handle, did, isCurrent ? FRESH_MS : 0)
    this.#drop(handle)
    if (isCurrent) this.#missing.set(handle, true)
    return cacheEntry<string>(null, true)
  }

  /** An abandoned domain often just stops responding, so errors must not keep its handle valid for ever. */
  async #resolve(handle: string): Promise<string | null> {
    const { resolve, claimedBy, snapshots } = this.options
    try {
      const did = await resolve(handle)
      this.#failingSince.delete(handle)
      return did
    } catch (error) {
      const holder = this.#known.get(handle)?.value ?? (await (await snapshots).load(handle))
      if (!holder) throw error
      if ((await claimedBy(holder)) !== handle) return null
      const since = this.#failingSince.get(handle) ?? Date.now()
      this.#failingSince.set(handle, since)
      if (Date.now() - since > MAX_FAILING_MS) return null
      throw error
    }
  }

  #keep(handle: string, did: string, ms: number): Known {
    const known = { value: did, validity: validFor(ms) }
    this.#drop(handle)
    this.#known.set(handle, known)
    return known
  }

  #drop(handle: string): void {
    const known = this.#known.get(handle)
    if (known) known.validity.stale = true
    this.#known.delete(handle)
  }
}
