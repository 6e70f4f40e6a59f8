import { inTurns } from '../../async/turns.ts'

/** Stands in place of a file name for what the site's settings say. */
export const SETTINGS = 'settings'

/** Where a rule was written. It is only for messages: a rule's place in its list gives its order. */
export interface RuleLocation {
  readonly file: string
  /** The settings have no lines. */
  readonly line?: number
}

export type Located<Rule> = Rule & RuleLocation

/** Fills in the file, which a stored rule leaves out when it is the usual one for its list. */
export async function locate<Rule extends { readonly file?: string }>(
  rules: readonly Rule[],
  usualFile: string,
): Promise<Located<Rule>[]> {
  const located: Located<Rule>[] = []
  await inTurns(rules, (rule) => located.push({ file: usualFile, ...rule }))
  return located
}

export function describeLocation({ file, line }: RuleLocation): string {
  return file === SETTINGS ? 'the settings' : `${file} line ${line}`
}
