import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { type Logger, pino } from 'pino'
import { repeat } from '../../async/repeat.ts'
import { Database } from '../database.ts'
import { Autovacuum } from './autovacuum.ts'
import { createCluster } from './create.ts'
import { lockData } from './lock.ts'
import { Reserve } from './reserve.ts'
import { saveMemory } from './save-memory.ts'
import { Supervisor, type Timeouts } from './supervisor.ts'

const VACUUM_CHECK_MS = 1000

export interface EmbeddedOptions {
  readonly log?: Logger
  readonly timeouts?: Timeouts
}

export interface EmbeddedDatabase {
  readonly db: Database
  /** False while it is being restarted, or has been busy with one statement for too long. */
  isResponsive(): boolean
  close(): Promise<void>
}

/** Starts PGlite on `dataDir`, in a thread of its own so that its queries never hold up a visitor. */
export async function startEmbedded(dataDir: string, options: EmbeddedOptions = {}): Promise<EmbeddedDatabase> {
  const { log = pino({ enabled: false }), timeouts } = options
  const lock = await lockData(dataDir)
  saveMemory()
  const paths = {
    folder: join(dataDir, 'database'),
    socket: join(lock.socketFolder, 'database'),
    reserve: join(dataDir, 'reserve'),
  }
  const thread = new Supervisor(paths, log, timeouts)
  try {
    if (!existsSync(paths.folder)) await createCluster(paths.folder)
    await thread.start()
  } catch (cause) {
    await lock.release()
    throw new Error(`The embedded database in ${paths.folder} can't be opened: ${(cause as Error).message}`, { cause })
  }

  const db = new Database({ embeddedSocket: paths.socket })
  const autovacuum = new Autovacuum(db.sql, new Reserve(paths.reserve))
  const fail = (err: unknown): void => log.warn({ err }, 'Vacuuming the database failed')
  await autovacuum.fillReserve().catch(fail)
  const rounds = repeat(
    'Vacuuming the database',
    VACUUM_CHECK_MS,
    log,
    async () => thread.responsive && autovacuum.runIfDue(),
  )
  return {
    db,
    isResponsive: () => thread.responsive,
    async close(): Promise<void> {
      // Closing the connection ends a round that is stuck.
      await Promise.all([rounds.stop(), db.close()])
      await thread.stop()
      await lock.release()
    },
  }
}
