import type { Sql, Transaction } from '../database.ts'

/** The one status that the account's current PDS can overrule: an account that moves is deactivated where it was. */
export const DEACTIVATED = 'deactivated'

export interface AccountStatus {
  readonly did: string
  /** Why the account is not active, or null if it is. */
  readonly closedAs: string | null
  readonly source: string
}

type StoredStatus = Pick<AccountStatus, 'closedAs'> & { readonly isStale: boolean }

/** What is remembered about accounts between syncs. */
export class SyncAccounts {
  constructor(private readonly sql: Sql) {}

  async status(did: string): Promise<StoredStatus | undefined> {
    return (await this.sql<StoredStatus[]>`select closed_as, is_stale from account_statuses where did = ${did}`)[0]
  }

  /** The status, if it is one that the account's PDS can't overrule. */
  async takedown(did: string): Promise<string | undefined> {
    const closedAs = (await this.status(did))?.closedAs
    return closedAs && closedAs !== DEACTIVATED ? closedAs : undefined
  }

  /** Skips an event that is no newer than the stored one. It compares cursors, since a PDS can forge times. */
  async saveEvent({ did, closedAs, source }: AccountStatus, cursor: number | undefined): Promise<void> {
    await this.sql`
      insert into account_statuses as stored (did, closed_as, source, cursor)
      values (${did}, ${closedAs}, ${source}, ${cursor ?? null})
      on conflict (did) do update
      set closed_as = excluded.closed_as, source = excluded.source, cursor = excluded.cursor, is_stale = false
      where stored.source <> excluded.source or coalesce(stored.cursor < excluded.cursor, true)`
  }

  /** Does nothing if an event came while the relay was being asked, as that may be newer. */
  async saveAnswer({ did, closedAs, source }: AccountStatus): Promise<void> {
    await this.sql`
      insert into account_statuses as stored (did, closed_as, source) values (${did}, ${closedAs}, ${source})
      on conflict (did) do update set closed_as = excluded.closed_as, source = excluded.source, is_stale = false
      where stored.is_stale`
  }

  /** Lets any next event or answer replace each status. */
  async markStale(): Promise<void> {
    await this.sql`update account_statuses set cursor = null, is_stale = true where not is_stale`
  }

  async clearDeactivation(did: string): Promise<void> {
    await this.sql`update account_statuses set closed_as = null where did = ${did} and closed_as = ${DEACTIVATED}`
  }

  /** False if the account was not closed. */
  async reopen(tx: Transaction, did: string): Promise<boolean> {
    const reopened = await tx`
      update account_statuses set closed_as = null, is_stale = false where did = ${did} and closed_as is not null`
    return reopened.count > 0
  }

  async lastPds(did: string): Promise<string | undefined> {
    return (await this.sql<{ pds: string }[]>`select pds from last_known_pds where did = ${did}`)[0]?.pds
  }

  async savePds(did: string, pds: string): Promise<void> {
    await this.sql`
      insert into last_known_pds as stored values (${did}, ${pds})
      on conflict (did) do update set pds = excluded.pds where stored.pds <> excluded.pds`
  }
}
