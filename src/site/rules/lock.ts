import type { HeaderBlock, Logins } from '../manifest.ts'
import { encodePath } from '../path.ts'
import { Refusal } from '../refusal.ts'

/** No login passes these. */
export const NO_LOGINS: Logins = { salt: '', digests: [] }
export const STAYS_LOCKED = 'Until you fix this, nobody can open any path that it may be meant for'

/** Blocks that let nobody in. They replace a guard that can't be read, on `line` of `file`. */
export function lock(paths: Iterable<string>, line: number, file: string): HeaderBlock[] {
  return Array.from(paths, (path) => ({ file, line, path, changes: [], logins: NO_LOGINS }))
}

/** The pattern that matches this very path, whatever characters it holds. */
export function literalPattern(path: string): string {
  return encodePath(path).replaceAll('*', '%2A').replaceAll(':', '%3A')
}

/** Refuses the deploy, because a guard has no path that could be locked in its place. */
export class PathlessGuard extends Refusal {
  constructor(
    file: string,
    readonly line: number,
  ) {
    const cause = 'This line looks like a Basic-Auth or Role guard but has no path, so its pages would be open to all'
    super('InvalidRequest', `${file}:${line}: ${cause}. Give it a path such as /team/*, or remove it`)
  }
}
