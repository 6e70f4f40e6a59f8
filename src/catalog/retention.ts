import type { SiteId } from '../site/site-id.ts'
import type { Transaction } from './database.ts'

/** How long a replaced deploy's build-hashed files are still served, for visitors who hold its HTML. */
export const LEFTOVER_MS = 60 * 60 * 1000

/**
 * Deletes a site's deploys beyond the `keep` most recent, and gives their number. The site must be locked.
 * Previews are counted apart, so that they can't push out what a rollback needs, and the deploy replaced last stays
 * for as long as its leftovers are served.
 */
export async function pruneDeploys(tx: Transaction, keep: number, { did, name }: SiteId): Promise<number> {
  const pruned = await tx`
    delete from deploys where id in (
      select id from (
        select id, retired_at,
          row_number() over (partition by live_at is null order by live_at desc, seq desc) as place
        from deploys where did = ${did} and site = ${name}
      ) ranked
      where place > ${keep}
        and id is distinct from (select live_deploy from sites where did = ${did} and name = ${name})
        and (place = 2 and retired_at > now() - make_interval(secs => ${LEFTOVER_MS / 1000})) is not true
    )`
  return pruned.count
}
