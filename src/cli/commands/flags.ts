import { type Command, InvalidArgumentError } from 'commander'
import type { Parser } from '../../server/config/values.ts'
import { isHeaderName } from '../../site/header-policy.ts'
import type { Settings } from '../../site/settings.ts'
import { isSiteName } from '../../site/site-id.ts'

export interface SettingsFlags {
  readonly spa?: boolean | string
  readonly directory?: boolean
}

/** Wraps a parser, so that commander prints its error beside the flag's name. */
export const flagValue =
  <T>(parse: Parser<T>): Parser<T> =>
  (text) => {
    try {
      return parse(text)
    } catch (error) {
      throw new InvalidArgumentError(`${(error as Error).message}.`)
    }
  }

export const withSettingsFlags = (command: Command): Command =>
  command
    .option('--spa [file]', 'answer unknown paths with this file (default: index.html)')
    .option('--no-spa', 'stop doing so')
    .option('--directory', 'list folders that have no index file')
    .option('--no-directory', 'stop doing so')

/** Adds one `--header "Name: value"` to those before it. */
export function collectHeader(text: string, earlier: Settings['headers'] = []): Settings['headers'] {
  const colon = text.indexOf(':')
  const name = text.slice(0, colon).trim()
  if (colon < 0 || !isHeaderName(name)) throw new InvalidArgumentError('Write it as "Name: value".')
  return [...earlier, { name, value: text.slice(colon + 1).trim() }]
}

/** The settings that the flags change. Null removes one. */
export function settingsOfFlags({ spa, directory }: SettingsFlags): Record<string, unknown> {
  return {
    ...(spa !== undefined && { spaMode: spa === true ? 'index.html' : spa || null }),
    ...(directory !== undefined && { directoryListing: directory || null }),
  }
}

/** Lets a command's site be named by an argument or by `--site`. */
export const withSite = (command: Command): Command =>
  command.argument('[site]', "the site's name").option('-s, --site <name>', 'the same, as a flag')

export function siteFrom(argument: string | undefined, { site }: { site?: string }): string {
  const name = site ?? argument
  if (name === undefined) throw new Error('Which site? Give its name, or --site <name>.')
  return checkedSite(name)
}

/** Some names, such as `..`, would not reach the server as they were typed. */
export function checkedSite(name: string): string {
  if (!isSiteName(name)) throw new Error(`${JSON.stringify(name)} can't name a site: use letters, digits and hyphens`)
  return name
}
