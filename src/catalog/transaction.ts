import type { Sql, TransactionSql } from 'postgres'

/**
 * Begins a transaction that Postgres ends after two idle minutes, unless the connection has a limit of its own.
 * A process cut off in mid-transaction would otherwise keep its locks until TCP gives up.
 */
export function begin<T>(sql: Sql, work: (tx: TransactionSql) => Promise<T>, mode = ''): Promise<T> {
  const hasLimit = 'idle_in_transaction_session_timeout' in sql.options.connection
  return sql.begin(mode, (tx) => {
    // For each transaction, as a pooler keeps no setting for longer. Not awaited, which saves a round trip: if it
    // fails, so does the transaction.
    if (!hasLimit) tx`set local idle_in_transaction_session_timeout = '2min'`.simple().catch(() => {})
    return work(tx)
  }) as Promise<T>
}
