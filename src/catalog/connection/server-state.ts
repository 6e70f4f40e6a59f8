import type { Sql } from 'postgres'

export interface ServerState {
  /** A standby, or a primary that has been set to refuse writes. */
  readonly isReadOnly: boolean
  readonly isPooled: boolean
}

/** Asked with a query, since what a pooler says at the login may date from before a failover. */
export async function readServerState(sql: Sql): Promise<ServerState> {
  const rows = await sql<[{ pid: number; readonly: boolean }]>`
    select pg_backend_pid() as pid, current_setting('transaction_read_only')::boolean as readonly`.simple()
  // A pooler makes up the process id that it sends at login, so that differs from the real one.
  return { isReadOnly: rows[0].readonly, isPooled: rows[0].pid !== rows.state.pid }
}
