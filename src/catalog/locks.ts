/** Keys of Postgres advisory locks. Processes of different releases share them, so they never change. */
export const LOCKS = {
  migrations: 0x66656e01,
  /** Taken shared to add a reference to a blob, and exclusively to remove a blob. */
  blobs: 0x66656e02,
} as const
