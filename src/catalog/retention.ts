import type { SiteId } from '../site/site-id.ts'
import type { Queries, Sql, Transaction } from './database.ts'

/** How long a replaced deploy's build-hashed files are still served, for visitors who hold its HTML. */
export const LEFTOVER_MS = 60 * 60 * 1000

export type Fragment = ReturnType<Sql['unsafe']>

/**
 * A query for the deploys beyond the `keep` most recent of a site, or of every site.
 * Previews are counted apart, so that they can't push out what a rollback needs, and the deploy replaced last stays
 * for as long as its leftovers are served.
 */
export const surplusDeploys = (sql: Queries, keep: number, site?: SiteId): Fragment => sql`
  select seq, did, site as name from (
    select seq, id, did, site, retired_at,
      row_number() over (partition by did, site, live_at is null order by live_at desc, seq desc) as place
    from deploys ${site ? sql`where did = ${site.did} and site = ${site.name}` : sql``}
  ) ranked
  where place > ${keep}
    and not exists (select from sites where live_deploy = ranked.id)
    and (place = 2 and retired_at > now() - make_interval(secs => ${LEFTOVER_MS / 1000})) is not true`

/** Deletes a site's surplus deploys, and gives their number. The site must be locked. */
export async function pruneDeploys(tx: Transaction, keep: number, site: SiteId): Promise<number> {
  const pruned =
    await tx`delete from deploys where seq in (select seq from (${surplusDeploys(tx, keep, site)}) surplus)`
  return pruned.count
}
