/** Keys of Postgres advisory locks. Processes of different releases share them, so they never change. */
export const LOCKS = {
  migrations: 0x66656e01,
  /** Shared by whoever comes to rely on a blob; exclusive for whoever removes one. */
  blobs: 0x66656e02,
} as const
