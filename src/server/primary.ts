import { repeat } from '../async/repeat.ts'
import type { Database } from '../catalog/database.ts'
import type { Config } from './config/config.ts'
import type { Context } from './context.ts'

const CHECK_MS = 1000

function consequences({ role, atproto }: Config): string {
  if (role !== 'edge') return 'Nothing can be changed'
  const lost = "This edge's traffic and status are not stored"
  return atproto.cacheOnly ? lost : `${lost}, and it can't have sites on a PDS discovered or rechecked`
}

/** Follows the primary through a failover. Gives a function that says whether Postgres took writes when last asked. */
export async function watchPrimary({ config, log, teardown, health }: Context, db: Database): Promise<() => boolean> {
  const { server } = db
  if (!server) return () => true
  const isEdge = config.role === 'edge'
  let isWritable = true

  const check = async (): Promise<void> => {
    const state = await server.check(!isEdge).catch(() => undefined)
    // With a single host, the change feed detects an outage. This pool may only be busy.
    if (!state && !server.hasSeveralHosts) return
    const wasWritable = isWritable
    isWritable = state?.isReadOnly === false
    if (isWritable && !wasWritable) log.info('Postgres takes writes again')
    if (wasWritable && !isWritable) {
      log.warn(`Postgres is read-only: no host in DATABASE_URL is a primary that answers. ${consequences(config)}`)
    }
  }

  db.on('move', (to) => log.info({ ...to }, 'Writing to a new Postgres primary'))
  await check()
  teardown.add(repeat('Checking the primary', CHECK_MS, log, check).stop)
  // An edge that asks no PDS loses nothing that a visitor would notice.
  if (!(isEdge && config.atproto.cacheOnly)) health.watchWrites(() => isWritable)
  return () => isWritable
}

/** Moves a pool that only reads to another host when its own fails. */
export function watchReader({ log, teardown }: Context, db: Database): void {
  const { server } = db
  if (!server) return
  db.on('move', (to) => log.info({ ...to }, 'Reading from another Postgres host'))
  teardown.add(repeat('Checking Postgres', CHECK_MS, log, () => server.check().catch(() => {})).stop)
}
