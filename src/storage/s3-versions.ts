import { answerOf, type S3Connection } from './s3-connection.ts'
import type { Erased } from './types.ts'

/** How a bucket says that it has no such call, that the keys lack the permission, or that a version is locked. */
const REFUSALS = [400, 403, 405, 501]
/** Well within the time for which the catalog keeps writers away from what is being erased. */
const TIMEOUT_MS = 120_000

interface Scope {
  readonly Bucket: string
  readonly Prefix: string
}

interface Version {
  readonly Key?: string
  readonly VersionId?: string
  readonly Size?: number
}

interface History {
  readonly versions: Version[]
  readonly markers: Version[]
}

async function unlessRefused<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call
  } catch (error) {
    if (REFUSALS.includes(answerOf(error).status ?? 0)) return undefined
    throw error
  }
}

async function historyOf(connection: S3Connection, scope: Scope, signal: AbortSignal): Promise<History> {
  const history: History = { versions: [], markers: [] }
  let from: { KeyMarker?: string; VersionIdMarker?: string } | undefined = {}
  while (from) {
    const page = await connection.longRequest((s3, call) => s3.listObjectVersions({ ...scope, ...from }, call), signal)
    history.versions.push(...(page.Versions ?? []))
    history.markers.push(...(page.DeleteMarkers ?? []))
    const more: boolean = Boolean(page.IsTruncated && page.NextKeyMarker)
    from = more ? { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker } : undefined
  }
  return history
}

/** Deletes every version under a prefix for good, as far as the bucket allows. Undefined if it won't list them. */
export async function eraseVersions(connection: S3Connection, scope: Scope): Promise<Erased | undefined> {
  const signal = AbortSignal.timeout(TIMEOUT_MS)
  const remove = ({ Key, VersionId }: Version): Promise<unknown> =>
    unlessRefused(
      connection.longRequest((s3, call) => s3.deleteObject({ Bucket: scope.Bucket, Key, VersionId }, call), signal),
    )
  try {
    const history = await unlessRefused(historyOf(connection, scope, signal))
    if (!history) return undefined
    const erased = { freedBytes: 0, retainedBytes: 0 }
    const retainedKeys = new Set<string | undefined>()
    for (const version of history.versions) {
      const isGone = await remove(version)
      erased[isGone ? 'freedBytes' : 'retainedBytes'] += version.Size ?? 0
      if (!isGone) retainedKeys.add(version.Key)
    }
    // Without its delete marker, a retained version would be the object again.
    for (const marker of history.markers) if (!retainedKeys.has(marker.Key)) await remove(marker)
    return erased
  } catch (error) {
    throw signal.aborted ? connection.unavailable(error) : error
  }
}
