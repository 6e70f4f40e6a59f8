import { inTurns } from '../../async/turns.ts'
import { formatBytes } from '../bytes.ts'
import type { Encodings } from '../files.ts'
import type { Limits } from '../limits.ts'
import { Refusal } from '../refusal.ts'
import type { Settings } from '../settings.ts'
import { type Line, readLines } from './lines.ts'

export interface SiteSource {
  readonly paths: ReadonlySet<string>
  /** Called only for the rule files, and for files with names like theirs. */
  read(path: string): Promise<Uint8Array>
  sizeOf(path: string): number
  /** Gives those of the files that really are so compressed. Without it, all are taken to be. */
  confirmEncodings?(claims: Encodings): Promise<Encodings>
  readonly settings: Settings
  readonly limits: Limits
}

interface Parser {
  read(line: Line): void
  /** The rules so far. */
  readonly count: number
}

/** Gives `parser` each line of the file, if the site has it. Throws `PayloadTooLarge` past a limit. */
export async function parseFile<T extends Parser>(source: SiteSource, file: string, parser: T): Promise<T> {
  if (!source.paths.has(file)) return parser
  const { ruleFileBytes } = source.limits
  if (source.sizeOf(file) > ruleFileBytes) {
    const limit = formatBytes(ruleFileBytes)
    throw new Refusal('PayloadTooLarge', `${file} is larger than the limit of ${limit} for a rule file`)
  }
  await inTurns(readLines(await source.read(file)), (line) => {
    parser.read(line)
    checkCount(source, file, parser.count)
  })
  return parser
}

export function checkCount({ limits }: SiteSource, file: string, count: number): void {
  if (count <= limits.rules) return
  throw new Refusal('PayloadTooLarge', `${file} has more than the limit of ${limits.rules.toLocaleString('en')} rules`)
}
