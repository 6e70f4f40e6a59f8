import { pagesOf } from '../../async/large-lists.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Transaction } from '../database.ts'

/** A deploy with very many hashed names is compared with fewer deploys, but always with two. */
const MAX_LOOKUPS = 200_000

/**
 * A name that looks build-hashed but has held other content must not be cached as immutable. This marks such names in
 * the new deploy, and in the earlier ones too, in case of a rollback. Each deploy inherits the marks, so they remain
 * after the deploys that showed the reuse are deleted. The site must be locked.
 */
export async function markReusedNames(
  tx: Transaction,
  { did, name }: SiteId,
  seq: number,
  hashed: readonly { path: string; hash: string }[],
): Promise<void> {
  if (hashed.length === 0) return
  const others = await tx<{ seq: number }[]>`
    select seq from deploys where did = ${did} and site = ${name} and seq <> ${seq}
    order by (live_at is not null and retired_at is null) desc, seq desc
    limit ${Math.max(2, Math.floor(MAX_LOOKUPS / hashed.length))}`
  if (others.length === 0) return
  const earlier = others.map((deploy) => deploy.seq)

  for (const page of pagesOf(hashed)) {
    const reused = await tx<{ path: string }[]>`
      select path
      from unnest(${page.map((file) => file.path)}::text[], ${page.map((file) => file.hash)}::text[]) as new (path, hash)
      where exists (
        select from deploy_files old
        where deploy = any(${earlier}::bigint[]) and old.path = new.path and (reused or old.hash <> new.hash) offset 0
      )`
    if (reused.length === 0) continue
    await tx`
      update deploy_files set reused = true
      where deploy = any(${[seq, ...earlier]}::bigint[]) and path = any(${reused.map(({ path }) => path)}::text[])
        and not reused`
  }
}
