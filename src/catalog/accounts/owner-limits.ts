import { formatBytes } from '../../site/bytes.ts'
import type { OwnerLimits } from '../../site/limits.ts'
import { Refusal } from '../../site/refusal.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Queries, Transaction } from '../database.ts'
import { recordAudit } from './audit.ts'

/** Null for an owner who has no limits. */
export type LimitsOf = (did: string) => OwnerLimits | null

/** The space that deploys take in the database. The quota counts only file content. */
export type Metadata = Pick<OwnerLimits, 'paths' | 'metadataBytes'>

interface KeptDeploy extends Metadata {
  readonly id: string
}

const count = (amount: number): string => amount.toLocaleString('en')
const fits = (size: Metadata, limit: Metadata): boolean =>
  size.paths <= limit.paths && size.metadataBytes <= limit.metadataBytes

async function metadataOf(sql: Queries, did: string): Promise<Metadata> {
  const [used] = await sql<[Metadata]>`
    select coalesce(sum(file_count), 0)::bigint as paths, coalesce(sum(metadata_bytes), 0)::bigint as metadata_bytes
    from deploys where did = ${did}`
  return used
}

export async function checkRoomForSite(sql: Queries, { did, name }: SiteId, limits: OwnerLimits): Promise<void> {
  const [{ sites }] = await sql<[{ sites: number }]>`select count(*) as sites from sites where did = ${did}`
  if (sites < limits.sites) return
  throw new Refusal(
    'QuotaExceeded',
    `${name} would be past your limit of ${count(limits.sites)} sites. ` +
      'Delete a site, or ask the operator to raise OWNER_MAX_SITES.',
  )
}

/** Call it after recording new uploads. A tiny file costs little quota, but takes a row and a disk block. */
export async function checkPendingUploads(tx: Transaction, { did, name }: SiteId, limits: OwnerLimits): Promise<void> {
  const [pending] = await tx<[Metadata & { liveFiles: number | null }]>`
    select count(*) as paths, coalesce(sum(octet_length(site)), 0)::bigint as metadata_bytes,
      (select file_count from sites s join deploys on id = live_deploy where s.did = ${did} and name = ${name}) as live_files
    from uploads where did = ${did}`
  // A site that is past the limits can still be sent again.
  if (fits(pending, limits) || pending.paths <= (pending.liveFiles ?? 0)) return
  throw new Refusal(
    'QuotaExceeded',
    `You would have ${count(pending.paths)} uploaded files that no deploy uses, which is past your limit. ` +
      'Send fewer, wait for earlier ones to expire, or ask the operator to raise OWNER_MAX_PATHS.',
  )
}

/**
 * Refuses a deploy that would take its owner past a limit, unless it is no larger than the one that it `replaces`.
 * Gives what the owner may keep afterwards: the limits, or what they keep now if that is more.
 */
export async function checkRoomForDeploy(
  tx: Transaction,
  { did, size, replaces }: { did: string; size: Metadata; replaces: string | null },
  limits: OwnerLimits,
): Promise<Metadata> {
  const used = await metadataOf(tx, did)
  const total = { paths: used.paths + size.paths, metadataBytes: used.metadataBytes + size.metadataBytes }
  if (fits(total, limits)) return limits
  const [live] = await tx<Metadata[]>`select file_count as paths, metadata_bytes from deploys where id = ${replaces}`
  if (!live || !fits(size, live)) throw pastLimit(total, limits)
  return {
    paths: Math.max(limits.paths, used.paths),
    metadataBytes: Math.max(limits.metadataBytes, used.metadataBytes),
  }
}

/**
 * Deletes a site's oldest retired deploys until its owner keeps no more than is `allowed`.
 * The one that was replaced last stays, for a rollback.
 */
export async function deleteOldDeploys(tx: Transaction, site: SiteId, allowed: Metadata, actor: string): Promise<void> {
  let used = await metadataOf(tx, site.did)
  const retired = await tx<KeptDeploy[]>`
    select id, file_count as paths, metadata_bytes from deploys
    where did = ${site.did} and site = ${site.name} and retired_at is not null order by retired_at`
  for (const { id, paths, metadataBytes } of retired.slice(0, -1)) {
    if (fits(used, allowed)) return
    await tx`delete from deploys where id = ${id}`
    const detail = { deploy: id, reason: 'limit' }
    await recordAudit(tx, { did: site.did, actor, action: 'deploy.delete', subject: site.name, detail })
    used = { paths: used.paths - paths, metadataBytes: used.metadataBytes - metadataBytes }
  }
}

function pastLimit(used: Metadata, limits: OwnerLimits): Refusal {
  const [problem, variable] =
    used.paths > limits.paths
      ? [`list ${count(used.paths)} files, past your limit of ${count(limits.paths)}`, 'OWNER_MAX_PATHS']
      : [
          `hold ${formatBytes(used.metadataBytes)} of paths, rules and warnings, past your limit of ${formatBytes(limits.metadataBytes)}`,
          'OWNER_MAX_METADATA_SIZE',
        ]
  return new Refusal(
    'QuotaExceeded',
    `With this deploy, your kept deploys and previews would ${problem}. ` +
      `Delete a site or some old deploys, or ask the operator to raise ${variable}.`,
  )
}
