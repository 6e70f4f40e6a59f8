import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { expect, it, onTestFinished } from 'vitest'
import { runCli } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { tempFolder } from '../support/temp.ts'

const utf16 = (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le')

/** Runs a command beside a data folder whose files PowerShell wrote, and adds what the server was sent. */
async function run(args, input) {
  let sent
  const server = createServer(async (request, response) => {
    sent = { authorization: request.headers.authorization, ...(await json(request)) }
    response.end('{}')
  })
  onTestFinished(() => server.close())
  const files = { 'control-url': utf16(`http://127.0.0.1:${await listen(server)}`), 'admin-token': utf16('token') }
  return { ...(await runCli([...args, '--stdin'], { input, env: { DATA_DIR: tempFolder(files) } })), sent }
}

it('reads the token, the address and a piped secret in UTF-16', async () => {
  expect((await run(['role-secret', 'blog'], utf16('sécret'))).sent).toEqual({
    authorization: 'Bearer token',
    secret: 'sécret',
  })
})

it.each([
  ['pässword\r', 'pässword', /^Sign in/],
  ['\ufeffpässword\r\n  \n\n', 'pässword', /^Sign in/],
  ['pässword \n', 'pässword ', /ends with a space/],
  ['title\npässword\n', undefined, /several lines/],
  [Buffer.from('pässword', 'latin1'), undefined, /not UTF-8/],
])('reads the piped password %j as %j', async (input, password, remark) => {
  const { sent, stderr } = await run(['admin', 'create'], input)
  expect([sent?.password, stderr]).toEqual([password, expect.stringMatching(remark)])
})
