// The public `fenlight/storage`. Whatever is exported here is promised for ever.
export { type CacheOptions, type ReadResult, TieredCache } from './cache.ts'
export { StorageUnavailable } from './errors.ts'
export { FolderStore } from './folder-store.ts'
export { DEFAULT_PLACEMENT, type PlacementRule } from './placement.ts'
export type { S3Options } from './s3-connection.ts'
export { S3Store } from './s3-store.ts'
export type { ByteRange, ColdStore, ObjectRef, TierName, TierStats } from './types.ts'
