// Opens PGlite. This file reaches into its Emscripten module, which is one reason that its version is pinned.
import { PGlite } from '@electric-sql/pglite'
import { NodeFS } from '@electric-sql/pglite/nodefs'
import type { Reserve } from './reserve.ts'

const SETTINGS = [
  // All of it is touched at the start, and the kernel caches the files anyway.
  'shared_buffers=16MB',
  'maintenance_work_mem=16MB',
  // Nothing replicates, so a table that is rewritten need not pass through the log.
  'wal_level=minimal',
  'max_wal_senders=0',
  // The log takes only the space of what was written since the last checkpoint.
  'wal_recycle=off',
  'wal_init_zero=off',
  'log_min_messages=fatal',
  'log_line_prefix=',
]

/** Emscripten's number for it. */
const ENOSPC = 51
/** The exit status by which PGlite unwinds from an ordinary SQL error. */
const SQL_ERROR = 100

type Write = (stream: unknown, buffer: Uint8Array, offset: number, length: number, position: number) => number
type ModuleOptions = Parameters<NodeFS['init']>[1]

interface NodeFiles {
  /** Every system call goes through this. */
  tryFSOperation<T>(operation: () => T): T
  readonly stream_ops: { write: Write }
}

function drawOnReserve(files: NodeFiles, reserve: Reserve): void {
  const attempt = files.tryFSOperation
  files.tryFSOperation = (operation) => {
    for (;;) {
      try {
        return attempt(operation)
      } catch (error) {
        if ((error as { errno?: number }).errno !== ENOSPC || !reserve.draw()) throw error
      }
    }
  }
  // The write that fills a disk is cut short without an error, and Postgres would give up there.
  const { write } = files.stream_ops
  files.stream_ops.write = (stream, buffer, offset, length, position) => {
    let done = 0
    while (done < length) done += write(stream, buffer, offset + done, length - done, position + done)
    return done
  }
}

class FolderWithReserve extends NodeFS {
  constructor(
    folder: string,
    private readonly reserve: Reserve,
  ) {
    super(folder)
  }

  override init(db: PGlite, options: ModuleOptions): ReturnType<NodeFS['init']> {
    const prepare = (module: unknown): void => drawOnReserve((module as { NODEFS: NodeFiles }).NODEFS, this.reserve)
    return super.init(db, { ...options, preRun: [...(options.preRun ?? []), prepare] })
  }
}

/** Under Postgres's default settings up to 1 GB of segments is kept for reuse, and no checkpoint removes those. */
async function removeSpareSegments(db: PGlite): Promise<void> {
  const { rows } = await db.query<{ name: string }>(`
    select name from pg_ls_waldir()
    where name ~ '^[0-9A-F]{24}$' and name > pg_walfile_name(pg_current_wal_insert_lsn()) collate "C"`)
  for (const { name } of rows) db.Module.FS.unlink(`${PGlite.paths.PGDATA}/pg_wal/${name}`)
}

/** `onCrash` must end the thread: PGlite ignores the death of Postgres, and would call into it again for ever. */
export async function openEngine(
  folder: string,
  reserve: Reserve,
  onCrash: (reason: string) => never,
): Promise<PGlite> {
  let fatalMessage: string | undefined
  const crash = (error: unknown): never => onCrash(fatalMessage ?? (error as Error).message)
  const db = await PGlite.create({
    fs: new FolderWithReserve(folder, reserve),
    startParams: [...PGlite.defaultStartParams, ...SETTINGS.flatMap((setting) => ['-c', setting])],
    onStderr: (line) => {
      fatalMessage ??= /^(?:FATAL|PANIC): +(.*)/.exec(line)?.[1]
      return true
    },
  }).catch(crash)

  const step = db.Module._PostgresMainLoopOnce
  db.Module._PostgresMainLoopOnce = () => {
    try {
      step()
    } catch (error) {
      if ((error as { status?: number }).status === SQL_ERROR) throw error
      crash(error)
    }
  }
  await removeSpareSegments(db)
  return db
}
