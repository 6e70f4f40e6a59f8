// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` need no step before them.
// Arguments name further folders whose package.json must be installed.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

const script = process.env.npm_lifecycle_event

function npm(cwd, ...args) {
  const { status } = spawnSync('npm', args, { cwd, stdio: 'inherit', shell: process.platform === 'win32' })
  if (status !== 0) process.exit(status ?? 1)
}

/** Runs `make` unless `stamp` says that it has already been run on these inputs. */
function unlessCurrent(stamp, inputs, make) {
  const digest = createHash('sha256').update(inputs).digest('hex')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return
  make()
  writeFileSync(stamp, digest)
}

function install(folder, ...flags) {
  // Native modules are built for one version of Node.
  const inputs = readFileSync(join(folder, 'package-lock.json')) + process.versions.modules
  unlessCurrent(join(folder, 'node_modules/.ready'), inputs, () => {
    console.log(`Installing dependencies${folder === '.' ? '' : ` in ${folder}`}…`)
    npm(folder, 'ci', '--include=dev', '--no-audit', '--no-fund', ...flags)
  })
}

function build() {
  const sources = ['tsconfig.json', ...readdirSync('src', { recursive: true }).map((file) => join('src', file))]
  const inputs = sources.map((file) => `${file} ${statSync(file).mtimeMs}`).join()
  const compile = (...flags) =>
    unlessCurrent('dist/.ready', inputs, () => {
      console.log('Building…')
      rmSync('dist', { recursive: true, force: true })
      npm('.', 'run', '--silent', 'build', '--', ...flags)
    })
  // Checking types takes more memory than the server does, and a small machine must be able to start it.
  if (['prestart', 'predev', 'dev'].includes(script)) return compile('--noCheck', '--singleThreaded')
  unlessCurrent('dist/.checked', inputs, () => {
    rmSync('dist/.ready', { force: true })
    compile()
  })
}

install('.', '--ignore-scripts')
for (const folder of process.argv.slice(2)) install(folder)
if (script !== 'pretest:quick') build()
