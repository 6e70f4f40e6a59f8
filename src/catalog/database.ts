import { EventEmitter } from 'node:events'
import postgres from 'postgres'
import { appendChanges, type Change, type LoggedChange } from './changes/log.ts'
import type { Host } from './connection/host-list.ts'
import { type ServerAddress, ServerPool } from './connection/server-pool.ts'
import { begin } from './transaction.ts'

export type Sql = postgres.Sql
export type Transaction = postgres.TransactionSql
export type Queries = Sql | Transaction

/** Adds a change to the log. It is written in the transaction, and emitted after the commit. */
export type Announce = (change: Change) => void

export type DatabaseAddress = ServerAddress | { embeddedSocket: string }

const common = {
  // Column names only: the keys inside JSON values are data.
  transform: { column: postgres.toCamel.column },
  onnotice: (): void => {},
  // Queries fail at once during a back-off, so a long one would outlast the outage.
  backoff: (): number => 0.1,
  // Sizes and sequence numbers stay far below 2^53.
  types: { bigint: { to: 20, from: [20], serialize: String, parse: Number } },
}

function connectEmbedded(path: string): Sql {
  const login = { username: 'postgres', database: 'postgres', ssl: false }
  // No other process can be waiting for its locks.
  const connection = { idle_in_transaction_session_timeout: 0 }
  // PGlite is a single session, so a second or a renewed connection would trip over the first one's statements.
  return postgres({ ...common, ...login, path, connection, max: 1, max_lifetime: null })
}

/** The connection pool. Emits `change` for each change that this process has committed, and `move` on a failover. */
export class Database extends EventEmitter<{ change: [LoggedChange]; move: [Host | undefined] }> {
  readonly sql: Sql
  /** Undefined for the embedded database. */
  readonly server: ServerPool | undefined
  /** Tells other processes of committed changes. `transact` waits for it, so it must be quick and never reject. */
  relay: ((changes: readonly Change[]) => Promise<unknown>) | undefined

  constructor(address: DatabaseAddress) {
    super()
    if ('embeddedSocket' in address) {
      this.sql = connectEmbedded(address.embeddedSocket)
    } else {
      this.server = new ServerPool(address, common, (to) => this.emit('move', to))
      this.sql = this.server.sql
    }
  }

  /** Listeners have received every announced change by the time this resolves. */
  async transact<T>(work: (tx: Transaction, announce: Announce) => Promise<T>): Promise<T> {
    const { result, logged } = await begin(this.sql, async (tx) => {
      const changes: Change[] = []
      const result = await work(tx, (change) => changes.push(change))
      return { result, logged: await appendChanges(tx, changes) }
    })
    for (const change of logged) this.emit('change', change)
    if (logged.length > 0) await this.relay?.(logged.map(({ change }) => change))
    return result
  }

  close(): Promise<void> {
    return this.sql.end({ timeout: 2 })
  }
}

const OUTAGE_CODES =
  /^(08...|53300|57P0[123]|57014|E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NETUNREACH|NOTFOUND|AI_AGAIN)|CONNECTION_\w+|\w+_TIMEOUT|CANCEL_UNANSWERED)$/

/** Whether a write was refused by a standby, or by a primary that has been set to refuse them. */
export const isReadOnly = (error: unknown): boolean =>
  error instanceof Error && (error as NodeJS.ErrnoException).code === '25006'

/** Whether a query failed because Postgres is unavailable, overloaded or failing over, so a retry may help. */
export const isOutage = (error: unknown): boolean => {
  if (!(error instanceof Error)) return false
  const { code, syscall } = error as NodeJS.ErrnoException
  // A Unix socket is gone while its server restarts.
  return OUTAGE_CODES.test(String(code)) || isReadOnly(error) || (code === 'ENOENT' && syscall === 'connect')
}
