import { createServer } from 'node:http'
import { expect, it, onTestFinished } from 'vitest'
import { safe } from '../../src/cli/terminal.ts'
import { runCli } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { tempFolder } from '../support/temp.ts'

const HOSTILE = '::stop\nforged\rforged\x1b[2J\x9b\u2028\u202e\u200f##[error]'
const OBEYED = /^\s*::|^forged|##\[|[^\P{Cc}\n]|[\u2028\u202e\u200f]/mu

async function against(status, answer, args, env) {
  const server = createServer((_, response) => response.writeHead(status).end(JSON.stringify(answer)))
  onTestFinished(() => server.close())
  return runCli([...args, '--server', `127.0.0.1:${await listen(server)}`, '--token', 'any'], { env })
}

function expectHarmless({ output }) {
  expect(output).toContain('forged')
  expect(output).not.toMatch(OBEYED)
}

it.each([
  ['a\nb', 'a\\u000ab'],
  ['  ::error::x', '  :\\u003aerror::x'],
  ['x ##vso[task]', 'x ##vso\\u005btask]'],
  ['http://[::1]/ café שלום 👩‍💻', 'http://[::1]/ café שלום 👩‍💻'],
])('shows %j as %s', (text, shown) => {
  expect(safe(text)).toBe(shown)
})

it("keeps a file's name and an argument on their lines", async () => {
  expectHarmless(await runCli(['check', tempFolder({ 'index.html': '', [`${HOSTILE}/_redirects`]: '/a /b' })]))
  expectHarmless(await runCli(['check', `--${HOSTILE}`]))
})

it("does so for a server's errors, warnings and rows", async () => {
  expectHarmless(await against(400, { message: HOSTILE }, ['sites'], { LOG_LEVEL: 'debug' }))
  const warnings = [
    { file: HOSTILE, line: 1, message: HOSTILE },
    { file: ':', line: 1, message: '' },
  ]
  expectHarmless(await against(200, { warnings, settings: { spaMode: HOSTILE } }, ['settings', 'a', '--spa']))
  expectHarmless(await against(200, { tokens: [{ name: HOSTILE, createdAt: HOSTILE }] }, ['token', 'list']))
})

it('keeps JSON harmless, and its values whole', async () => {
  const result = await against(200, { sites: [HOSTILE] }, ['sites', '--json'])
  expectHarmless(result)
  expect(JSON.parse(result.stdout)).toEqual({ sites: [HOSTILE] })
})
