import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

/** A path in the installed package, or in the checkout. */
export const packagePath = (path = ''): string => fileURLToPath(new URL(`../../${path}`, import.meta.url))

export const packageVersion = (): string => JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version
