import type { Readable } from 'node:stream'

/** Names an object and says what its bytes are. Objects never change. */
export interface ObjectRef {
  key: string
  size: number
  /** Lower-case hex. */
  sha256: string
  /** What placement globs match. Defaults to the key. */
  name?: string
}

export interface ByteRange {
  start: number
  /** Inclusive. */
  end: number
}

export type TierName = 'hot' | 'warm' | 'cold'

export interface ReadOptions {
  range?: ByteRange
  signal?: AbortSignal
}

export interface ColdReadOptions extends ReadOptions {
  /** For a read that no visitor is waiting for: it waits while the store asks for fewer requests. */
  patient?: boolean
}

export interface Erased {
  freedBytes: number
  /** Can no longer be read, but still take room: old versions that the bucket would not delete. */
  retainedBytes: number
}

/** Bytes to store: in memory, or a source that can be opened part by part. */
export type ObjectBody = Buffer | { size: number; open(range: ByteRange): Readable }

/** Where every object is kept. A method that can't reach the store throws `StorageUnavailable`. */
export interface ColdStore {
  /** Durable once it resolves. Readers see the whole object or none of it, and a failure leaves nothing. */
  put(key: string, body: ObjectBody, signal?: AbortSignal): Promise<void>
  /** Gives `work` a cheaper `put`, whose objects are durable only once this call has resolved. */
  batch?<T>(work: (store: Pick<ColdStore, 'put'>) => Promise<T>): Promise<T>
  /** Undefined only when the store says that it has no such key. Destroying the stream frees what it holds. */
  read(key: string, options?: ColdReadOptions): Promise<Readable | undefined>
  /** The objects whose key starts with this string, in no promised order. */
  list(prefix: string): AsyncIterable<{ key: string; size: number }>
  /** Deletes the objects whose key starts with this string, and says how many they were. */
  deletePrefix(prefix: string): Promise<number>
  /** For a store that may keep old versions: like `deletePrefix`, but deletes those too. */
  erasePrefix?(prefix: string): Promise<Erased>
  /** Removes what killed writers left behind before this time. Never touches an object. */
  sweep(olderThan: Date): Promise<void>
  /** Throws, naming the cause, unless the store can be used. */
  check(options?: Pick<ColdReadOptions, 'patient'>): Promise<void>
  close(): void
}

export interface TierStats {
  /** Reads that this tier answered. */
  hits: number
  /** Reads that this tier could not answer. */
  misses: number
  bytesServed: number
  errors: number
  /** Hot and warm only, like `bytes` and `evictions`. */
  items?: number
  bytes?: number
  evictions?: number
  /** Cold only: requests made to the store. Simultaneous reads share one. */
  fetches?: number
}
