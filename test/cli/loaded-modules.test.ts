import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, it, onTestFinished } from 'vitest'
import { ROOT, runCli } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { tempFolder } from '../support/temp.ts'

const DIST = `${pathToFileURL(join(ROOT, 'dist'))}/`
const CLIENT_CODE = /^(cli|site|async)\//
const SERVER_PACKAGES = /\/node_modules\/(postgres|ioredis|hono|pino|prom-client|@aws-sdk|@electric-sql|@atproto)\//
/** How a command reads `.env` and its flags, and finds a server on this machine. */
const SETTINGS = ['admin-token', 'config/env-file', 'config/values', 'config/variables', 'control-url', 'package'].map(
  (name) => `server/${name}.js`,
)
/** Which files a folder publishes, and whether they are within the limits. */
const FOLDER_READER = [
  'credential-files',
  'file-path',
  'folder',
  'ignore-rules',
  'is-brotli',
  'limit-counter',
  'text-check',
].map((name) => `publish/files/${name}.js`)

/** Runs a command, and gives the modules that it loaded which are neither client code nor a harmless package. */
async function serverCodeLoadedBy(args) {
  const dir = tempFolder({
    'register.mjs': `import { register } from 'node:module'
      register('./hooks.mjs', import.meta.url)`,
    'hooks.mjs': `import { appendFileSync } from 'node:fs'
      export function load(url, context, next) {
        appendFileSync(new URL('loaded.txt', import.meta.url), url + '\\n')
        return next(url, context)
      }`,
  })
  const result = await runCli(args, { env: { NODE_OPTIONS: `--import=${pathToFileURL(join(dir, 'register.mjs'))}` } })
  expect(result.code, result.output).toBe(0)
  const urls = readFileSync(join(dir, 'loaded.txt'), 'utf8').split('\n')
  const own = urls.filter((url) => url.startsWith(DIST)).map((url) => url.slice(DIST.length))
  return [...own.filter((name) => !CLIENT_CODE.test(name)), ...urls.filter((url) => SERVER_PACKAGES.test(url))].sort()
}

/** The flags for a server that gives every call the same answer. */
async function serverAnswering(answer) {
  const server = createServer((_, response) => response.end(JSON.stringify(answer)))
  onTestFinished(() => server.close())
  return ['--server', `127.0.0.1:${await listen(server)}`, '--token', 'any', '--json']
}

it('loads no server code for --help', async () => {
  expect(await serverCodeLoadedBy(['--help'])).toEqual(SETTINGS)
})

it('loads only the folder reader for a deploy to a server', async () => {
  const flags = await serverAnswering({ missing: [], limits: {}, warnings: [] })
  const args = ['deploy', '--path', tempFolder({ 'index.html': 'Hello' }), '--site', 'blog', ...flags]
  expect(await serverCodeLoadedBy(args)).toEqual([...FOLDER_READER, ...SETTINGS])
})

it('loads no server code for maintenance that a named server does', async () => {
  expect(await serverCodeLoadedBy(['gc', ...(await serverAnswering({}))])).toEqual(SETTINGS)
})
