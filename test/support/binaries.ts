import { existsSync, readdirSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const CONDA = fileURLToPath(new URL('../../.programs', import.meta.url))

/** The path of a program from conda-forge. */
export const condaProgram = (name) => join(CONDA, 'bin', name)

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
 * For `describe.skipIf`: whether a program (or an absolute path) is missing. Takes `{ name: package }`.
 * In CI nothing may be skipped, so there it throws.
 */
export function lacks(needs) {
  const missing = Object.entries(needs).filter(
    ([name]) => !(name.startsWith('/') ? existsSync(name) : findBinary(name)),
  )
  if (missing.length === 0) return false
  const installer = (name) =>
    name.startsWith(CONDA)
      ? `micromamba ${existsSync(CONDA) ? 'install' : 'create'} -p ${CONDA} -c conda-forge`
      : 'apt-get install'
  const commands = [...new Set(missing.map(([name]) => installer(name)))].map((command) =>
    [command, ...missing.filter(([name]) => installer(name) === command).map(([, from]) => from)].join(' '),
  )
  const advice = `${missing.map(([name]) => name).join(', ')} not found: ${commands.join(' && ')}`
  if (process.env.CI === 'true') throw new Error(advice)
  process.stderr.write(`Skipping tests. ${advice}\n`)
  return true
}
