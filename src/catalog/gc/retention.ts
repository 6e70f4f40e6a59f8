import type { SiteId } from '../../site/site-id.ts'
import type { Queries, Sql, Transaction } from '../database.ts'

/** How long a replaced deploy's build-hashed files are still served, for visitors who hold its HTML. */
export const LEFTOVER_MS = 60 * 60 * 1000

export type Fragment = ReturnType<Sql['unsafe']>

/**
 * A query for the deploys beyond the `keep` most recent of a site, or of every site. So that nothing pushes out what a
 * rollback needs, previews are counted apart, and a deploy that the next one only repeated is the first to go.
 * The deploy replaced last stays for as long as its build-hashed files are served.
 */
export const surplusDeploys = (sql: Queries, keep: number, site?: SiteId): Fragment => sql`
  select seq, did, site as name from (
    select *, row_number() over (partition by did, site, is_preview order by is_repeated, recency) as place
    from (
      select seq, id, did, site, retired_at, live_at is null as is_preview, row_number() over newest as recency,
        (live_at is not null and fingerprint = lag(fingerprint) over newest) is true as is_repeated
      from deploys ${site ? sql`where did = ${site.did} and site = ${site.name}` : sql``}
      window newest as (partition by did, site, live_at is null order by live_at desc, seq desc)
    ) history
  ) ranked
  where place > ${keep}
    and not exists (select from sites where live_deploy = ranked.id)
    and (recency = 2 and retired_at > now() - make_interval(secs => ${LEFTOVER_MS / 1000})) is not true`

/** Deletes a site's surplus deploys, and gives their number. The site must be locked. */
export async function pruneDeploys(tx: Transaction, keep: number, site: SiteId): Promise<number> {
  const pruned = await tx<{ id: string; replaced: string | null; fingerprint: string | null }[]>`
    with pruned as (
      delete from deploys where seq in (select seq from (${surplusDeploys(tx, keep, site)}) surplus)
      returning id, replaced, fingerprint, live_at
    )
    select id, replaced, fingerprint from pruned order by live_at desc`
  // A repeat takes the place of the deploy that it repeated, so a rollback still finds what came before.
  for (const { id, replaced, fingerprint } of pruned) {
    await tx`
      update deploys set replaced = ${replaced}
      where did = ${site.did} and site = ${site.name} and replaced = ${id} and fingerprint = ${fingerprint}`
  }
  return pruned.length
}
