// Without all of the server's variables, a command could open the right catalog with the wrong host or cold tier.

import { recordedOperator } from '../../catalog/accounts/owners.ts'
import type { Queries } from '../../catalog/database.ts'
import { keptBlobs } from '../../catalog/gc/kept-blobs.ts'
import { blobKey } from '../../catalog/sites/blob-keys.ts'
import type { Config } from '../../server/config/config.ts'
import { instanceDid } from '../../site/site-id.ts'
import type { ColdStore } from '../../storage/types.ts'

const SAMPLE_SIZE = 20

export async function checkBaseHost(sql: Queries, { baseHost }: Config): Promise<void> {
  const operator = await recordedOperator(sql)
  if (operator === null || operator === instanceDid(baseHost)) return
  throw new Error(
    `This installation is ${operator}, but BASE_HOST is ${baseHost}. ` +
      "Run this with the server's settings. If you have changed BASE_HOST, start the server first.",
  )
}

/** Refuses a cold tier in which none of a sample of the kept blobs is found. */
export async function checkColdTier(sql: Queries, cold: ColdStore, { s3, dataDir }: Config): Promise<void> {
  const first = await keptBlobs(sql).next()
  if (first.done) return
  for (const { hash } of first.value.slice(0, SAMPLE_SIZE)) {
    for await (const _ of cold.list(blobKey(hash))) return
  }
  const place = s3 ? `the bucket ${s3.bucket}${s3.prefix ? ` under ${s3.prefix}` : ''}` : dataDir
  throw new Error(
    `This installation's files are not in ${place}. Run this with the server's S3_* and DATA_DIR. ` +
      'If the files are lost, have the running server do the work, with --server.',
  )
}
