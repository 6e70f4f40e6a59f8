import { createHash } from 'node:crypto'
import { createReadStream, mkdirSync, renameSync, rmdirSync, rmSync } from 'node:fs'
import { lstat, mkdir, readdir, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { z } from 'zod'
import { isEntryName } from '../../atproto/lexicon.ts'
import { quoted } from '../../publish/files/file-path.ts'
import { Refusal } from '../../site/refusal.ts'
import { ifMissing, readState, writeState } from './state-file.ts'

/** A file that a pull wrote: `key` names its blob, and `hash` is the SHA-256 of what was written. */
export interface Pulled {
  readonly path: string
  readonly key: string
  readonly hash: string
  readonly size: number
}

/** A deploy leaves `.cache` out, so a pulled folder can be deployed again as it is. */
const OWN_FOLDER = '.cache/fenlight-pull'
/** Git runs what it finds in `.git`. Windows and macOS take several spellings for that one name. */
const RESERVED = /(^|\/)(\.git|git~\d)[. ]*(:|\/|$)|^\.cache(\/fenlight-pull(\/|$)|$)/i
const NOT_A_FILE = 'not a file'

export const mayPull = (path: string): boolean =>
  path.split('/').every(isEntryName) && !RESERVED.test(path.replace(/\p{Default_Ignorable_Code_Point}/gu, ''))

const ledger = z.array(z.object({ path: z.string().refine(mayPull), key: z.string(), hash: z.string(), size: z.int() }))

/** A folder that holds a pulled site, and perhaps other files. Links in it are never followed. */
export class LocalCopy {
  readonly #found = new Map<string, string | undefined>()

  private constructor(
    private readonly dir: string,
    /** A path may be here twice, if a pull was cut off while it moved files into place. */
    private readonly pulled: readonly Pulled[],
  ) {}

  static async open(dir: string): Promise<LocalCopy> {
    const blocker = await firstNonFolder(dir, `${OWN_FOLDER}/ledger.json`)
    if (blocker) throw inTheWay([blocker], 'Move it away')
    return new LocalCopy(dir, (await readState(join(dir, OWN_FOLDER, 'ledger.json'), ledger)) ?? [])
  }

  /** The files that an earlier pull wrote and that nobody has changed since, by path. */
  async intact(): Promise<Map<string, Pulled>> {
    const intact = new Map<string, Pulled>()
    for (const file of this.pulled) if ((await this.#look(file.path)) === file.hash) intact.set(file.path, file)
    return intact
  }

  /** Runs `work` with an empty folder on the same disk, from which files can be moved into place. */
  async withStaging<T>(work: (staging: string) => Promise<T>): Promise<T> {
    const own = join(this.dir, OWN_FOLDER)
    await mkdir(own, { recursive: true })
    for (const name of await readdir(own)) {
      const pid = Number(/^staging-(\d+)$/.exec(name)?.[1])
      if (!pid) continue
      if (pid !== process.pid && isRunning(pid)) {
        throw new Refusal(
          'Conflict',
          `Process ${pid} is pulling into this folder. If it is not, delete ${join(own, name)}`,
        )
      }
      await rm(join(own, name), { recursive: true, force: true })
    }
    const staging = join(own, `staging-${process.pid}`)
    await mkdir(staging)
    return work(staging).finally(() => rm(staging, { recursive: true, force: true }))
  }

  /**
   * Updates the folder to `wanted`, moving new files in from `staged` (site path → temporary file). Changes nothing if
   * that would overwrite a file that no pull wrote, unless `force` is set.
   */
  async replace(wanted: readonly Pulled[], staged: ReadonlyMap<string, string>, force: boolean): Promise<number> {
    // Downloads take time, in which files may have been edited.
    this.#found.clear()
    const ours = await this.intact()
    const paths = new Set(wanted.map(({ path }) => path))
    const stale = new Set([...ours.keys()].filter((path) => !paths.has(path)))
    const incoming = wanted.filter(({ path }) => staged.has(path))
    await this.#checkRoom(incoming, { ours, stale, force })

    const ledgerPath = join(this.dir, OWN_FOLDER, 'ledger.json')
    await writeState(ledgerPath, [...ours.values(), ...incoming])
    // In one turn of the event loop, which keeps the moment in which the folder holds both versions short.
    for (const path of stale) this.#remove(path)
    for (const [path, from] of staged) {
      const to = join(this.dir, path)
      mkdirSync(dirname(to), { recursive: true })
      renameSync(from, to)
    }
    await writeState(ledgerPath, wanted)
    return stale.size
  }

  async #checkRoom(
    incoming: readonly Pulled[],
    { ours, stale, force }: { ours: ReadonlyMap<string, Pulled>; stale: ReadonlySet<string>; force: boolean },
  ): Promise<void> {
    const fixed = new Set<string>()
    const foreign: string[] = []
    for (const { path, hash } of incoming) {
      const blocker = await firstNonFolder(this.dir, path)
      const found = await this.#look(path)
      if (blocker && !stale.has(blocker)) fixed.add(blocker)
      else if (found === NOT_A_FILE && !(await this.#holdsOnly(path, stale))) fixed.add(path)
      else if (found && found !== NOT_A_FILE && found !== hash && !ours.has(path)) foreign.push(path)
    }
    if (fixed.size > 0) throw inTheWay([...fixed], 'Move them away')
    if (foreign.length > 0 && !force) throw inTheWay(foreign, 'Move them away, or pass --force to overwrite them')
  }

  /** Whether this is a folder that will be gone once the given files are. */
  async #holdsOnly(path: string, files: ReadonlySet<string>): Promise<boolean> {
    if (files.has(path)) return true
    if (!(await lstat(join(this.dir, path))).isDirectory()) return false
    const names = await readdir(join(this.dir, path))
    for (const name of names) if (!(await this.#holdsOnly(`${path}/${name}`, files))) return false
    return names.length > 0
  }

  /** The hash of the file at a path, if anything is there. */
  async #look(path: string): Promise<string | undefined> {
    if (!this.#found.has(path)) {
      const absolute = join(this.dir, path)
      const stats = (await firstNonFolder(this.dir, path)) ? undefined : await lstat(absolute).catch(ifMissing)
      this.#found.set(path, stats && (stats.isFile() ? await hashOf(absolute) : NOT_A_FILE))
    }
    return this.#found.get(path)
  }

  #remove(path: string): void {
    rmSync(join(this.dir, path), { force: true })
    try {
      for (let folder = dirname(path); folder !== '.'; folder = dirname(folder)) rmdirSync(join(this.dir, folder))
    } catch {
      // Stops at the first folder that is not empty.
    }
  }
}

/** The first of the folders above a path that is really a file or a link. */
async function firstNonFolder(dir: string, path: string): Promise<string | undefined> {
  const names = path.split('/')
  for (let depth = 1; depth < names.length; depth++) {
    const folder = names.slice(0, depth).join('/')
    const stats = await lstat(join(dir, folder)).catch(ifMissing)
    if (!stats?.isDirectory()) return stats && folder
  }
  return undefined
}

async function hashOf(file: string): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of createReadStream(file)) hash.update(chunk)
  return hash.digest('hex')
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}

function inTheWay(paths: readonly string[], advice: string): Refusal {
  const list = paths.slice(0, 5).map(quoted).join(', ') + (paths.length > 5 ? ` and ${paths.length - 5} more` : '')
  return new Refusal('Conflict', `Nothing was changed. In the way, and not as a pull left them: ${list}. ${advice}`)
}
