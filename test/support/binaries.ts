import { existsSync, readdirSync } from 'node:fs'
import { delimiter, join } from 'node:path'

/** Debian keeps the Postgres server's programs off the PATH, a folder for each version. */
function postgresFolders() {
  const root = '/usr/lib/postgresql'
  const versions = existsSync(root) ? readdirSync(root) : []
  return versions.sort((a, b) => b - a).map((version) => join(root, version, 'bin'))
}

export function findBinary(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin', ...postgresFolders()]
  return folders.map((folder) => join(folder, name)).find(existsSync)
}

/**
 * For `describe.skipIf`: whether a program (or an absolute path) is missing. Takes `{ name: Debian package }`.
 * In CI nothing may be skipped, so there it throws.
 */
export function lacks(needs) {
  const missing = Object.entries(needs).filter(
    ([name]) => !(name.startsWith('/') ? existsSync(name) : findBinary(name)),
  )
  if (missing.length === 0) return false
  const advice = `${missing.map(([name]) => name).join(', ')} not found: apt-get install ${missing.map(([, from]) => from).join(' ')}`
  if (process.env.CI === 'true') throw new Error(advice)
  process.stderr.write(`Skipping tests. ${advice}\n`)
  return true
}
