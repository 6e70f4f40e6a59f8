import type { HeaderBlock, Logins } from '../manifest.ts'
import { encodePath } from '../path.ts'
import { Refusal } from '../refusal.ts'
import { looksLikeGuard } from './guard-words.ts'

/** No login passes these. */
export const NO_LOGINS: Logins = { salt: '', digests: [] }
export const STAYS_SHUT = 'Until this is mended, nobody can open the paths that it may mean'

/** Blocks that let nobody in. They stand in for a guard that can't be read, on `line` of `file`. */
export function shut(paths: Iterable<string>, line: number, file: string): HeaderBlock[] {
  return Array.from(paths, (path) => ({ file, line, path, changes: [], logins: NO_LOGINS }))
}

/** A slip in a settings header becomes a `Basic-Auth` that nobody passes, so its password is neither sent nor stored. */
export function shutIfSlip<Header extends { name: string; value: string }>(header: Header): Header {
  const isSlip = !/^basic-auth$/i.test(header.name) && looksLikeGuard(`${header.name}: ${header.value}`)
  return isSlip ? { ...header, name: 'Basic-Auth', value: '' } : header
}

/** The pattern that matches this very path, whatever characters it holds. */
export function literalPattern(path: string): string {
  return encodePath(path).replaceAll('*', '%2A').replaceAll(':', '%3A')
}

/** Refuses a guard that can shut nothing, as no path can be told. */
export class PathlessGuard extends Refusal {
  constructor(
    file: string,
    readonly line: number,
  ) {
    const cause = 'This line looks like a Basic-Auth or Role guard but has no path, so its pages would be open to all'
    super('InvalidRequest', `${file}:${line}: ${cause}. Give it a path such as /team/*, or remove it`)
  }
}
