import { EventEmitter } from 'node:events'
import postgres from 'postgres'
import { appendChanges, type Change, type LoggedChange } from './changes.ts'

export type Sql = postgres.Sql
export type Transaction = postgres.TransactionSql
export type Queries = Sql | Transaction

/** Notes a change for the log. It is written with the transaction, and made known once that has committed. */
export type Announce = (change: Change) => void

export type DatabaseAddress =
  /** A query that outlasts `timeoutSeconds` is cancelled, and its connection is closed if that goes unanswered too. */
  { url: string; timeoutSeconds?: number } | { embeddedSocket: string }

const common = {
  // Column names only: the keys inside JSON values are data.
  transform: { column: postgres.toCamel.column },
  onnotice: (): void => {},
  // Queries fail at once during a back-off, so a long one would outlast the outage.
  backoff: (): number => 0.1,
  // Sizes and sequence numbers stay far below 2^53.
  types: { bigint: { to: 20, from: [20], serialize: String, parse: Number } },
}

function connect(address: DatabaseAddress): Sql {
  if ('embeddedSocket' in address) {
    // PGlite is a single session, so a second or a renewed connection would trip over the first one's statements.
    const login = { username: 'postgres', database: 'postgres', ssl: false }
    return postgres({ ...common, ...login, path: address.embeddedSocket, max: 1, max_lifetime: null })
  }
  return postgres(address.url, {
    ...common,
    connect_timeout: 3,
    queue_timeout: 30,
    query_timeout: address.timeoutSeconds ?? 300,
    cancel_timeout: 1,
    keep_alive: 10,
    // A process cut off in mid-transaction would otherwise keep its locks until TCP gives up.
    connection: { application_name: 'fenlight', idle_in_transaction_session_timeout: 120_000 },
  })
}

/** The connection pool. Emits `change` for each change that this process has committed. */
export class Database extends EventEmitter<{ change: [LoggedChange] }> {
  readonly sql: Sql
  /** Tells other processes of committed changes. `transact` waits for it, so it must be quick and never reject. */
  relay: ((changes: readonly Change[]) => Promise<unknown>) | undefined

  constructor(address: DatabaseAddress) {
    super()
    this.sql = connect(address)
  }

  /** Listeners have heard of every announced change by the time this resolves. */
  async transact<T>(work: (tx: Transaction, announce: Announce) => Promise<T>): Promise<T> {
    const { result, logged } = await this.sql.begin(async (tx) => {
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

/** Whether a query failed because Postgres is away or overloaded, so that trying later may help. */
export const isOutage = (error: unknown): boolean => {
  if (!(error instanceof Error)) return false
  const { code, syscall } = error as NodeJS.ErrnoException
  // A Unix socket is gone while its server restarts.
  return OUTAGE_CODES.test(String(code)) || (code === 'ENOENT' && syscall === 'connect')
}
