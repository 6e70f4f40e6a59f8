import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { Refusal } from '../../site/refusal.ts'
import type { Sql } from '../database.ts'

/** How long an owner has to finish signing in at their PDS. */
export const SIGN_IN_MINUTES = 30
/** The OAuth client gives up on a refresh after 30 s. */
const LEASE_SECONDS = 45
const LOCK_POLL_MS = 50

type Kind = 'key' | 'state' | 'grant'

export interface KeyValueStore<T> {
  get(key: string): Promise<T | undefined>
  set(key: string, value: T): Promise<void>
  del(key: string): Promise<void>
}

/** What the OAuth client must remember, kept where every control process finds it. */
export class OAuthStore {
  constructor(private readonly sql: Sql) {}

  items<T>(kind: Kind): KeyValueStore<T> {
    const { sql } = this
    return {
      async get(key) {
        const [row] = await sql<{ value: T }[]>`select value from oauth_items where kind = ${kind} and key = ${key}`
        return row?.value
      },
      async set(key, value) {
        await sql`
          insert into oauth_items (kind, key, value) values (${kind}, ${key}, ${JSON.stringify(value)}::text::json)
          on conflict (kind, key) do update set value = excluded.value, saved_at = now()`
      },
      async del(key) {
        await sql`delete from oauth_items where kind = ${kind} and key = ${key}`
      },
    }
  }

  /** The client's signing key, which is `candidate` if there was none. Processes that ask together get the same. */
  async signingKey<T>(candidate: T): Promise<T> {
    const [{ value }] = await this.sql<[{ value: T }]>`
      insert into oauth_items (kind, key, value) values ('key', 'signing', ${JSON.stringify(candidate)}::text::json)
      on conflict (kind, key) do update set value = oauth_items.value returning value`
    return value
  }

  /**
   * Runs `work` while no other process does under this name. A refresh token works once, and a PDS that sees one
   * twice ends the grant. The lock of a process that died expires.
   */
  async withLock<T>(name: string, work: () => T | PromiseLike<T>): Promise<T> {
    const holder = randomUUID()
    const deadline = Date.now() + (LEASE_SECONDS + 5) * 1000
    while (!(await this.#take(name, holder))) {
      if (Date.now() > deadline) throw new Refusal('Conflict', 'Your account is busy with other requests. Try again.')
      await sleep(LOCK_POLL_MS)
    }
    try {
      return await work()
    } finally {
      await this.sql`delete from oauth_locks where name = ${name} and holder = ${holder}`
    }
  }

  /** Forgets abandoned sign-ins, and the grants of owners who are signed in nowhere. */
  async trim(): Promise<void> {
    await this.sql`delete from oauth_locks where expires_at < now()`
    await this.sql`
      delete from oauth_items
      where saved_at < now() - make_interval(mins => ${SIGN_IN_MINUTES})
        and (kind = 'state' or kind = 'grant' and key not in (select subject from sessions where kind = 'owner'))`
  }

  async #take(name: string, holder: string): Promise<boolean> {
    const taken = await this.sql`
      insert into oauth_locks values (${name}, ${holder}, now() + make_interval(secs => ${LEASE_SECONDS}))
      on conflict (name) do update set holder = excluded.holder, expires_at = excluded.expires_at
      where oauth_locks.expires_at < now()`
    return taken.count > 0
  }
}
