import { createHash } from 'node:crypto'
import type { Sql } from '../database.ts'

const MAX_PER_ACCOUNT = 5000
/** For a control process whose clock is behind the database's. */
const SKEW_SECONDS = 120
/** Each use removes more rows than it adds, so no timer is needed. */
const REMOVED_PER_USE = 100

/** The service tokens that any control process has accepted. */
export class UsedTokens {
  constructor(private readonly sql: Sql) {}

  /** Of any number of calls for one token, only one gives `first`. `expiresAt` is in epoch seconds. */
  async use(did: string, jti: string, expiresAt: number): Promise<'first' | 'replayed' | 'too-many'> {
    const { sql } = this
    await sql`
      delete from used_service_tokens where (did, jti_hash) in (
        select did, jti_hash from used_service_tokens where expires_at < now()
        limit ${REMOVED_PER_USE} for update skip locked
      )`
    const [{ count }] = await sql<[{ count: number }]>`
      select count(*) from used_service_tokens where did = ${did} and expires_at >= now()`
    if (count >= MAX_PER_ACCOUNT) return 'too-many'

    const hash = createHash('sha256').update(jti).digest('base64url')
    const added = await sql`
      insert into used_service_tokens values (${did}, ${hash}, ${new Date((expiresAt + SKEW_SECONDS) * 1000)})
      on conflict do nothing`
    return added.count > 0 ? 'first' : 'replayed'
  }
}
