import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { ROOT } from '../support/fenlight.ts'
import { listen } from '../support/ports.ts'
import { launch } from '../support/process.ts'
import { tempFolder } from '../support/temp.ts'

/** A place where `$F` is the command, and whose server notes the sites that it is told to delete. */
async function shell() {
  const deleted = []
  const server = createServer(({ url }, response) => {
    deleted.push(url.split('/').at(-1))
    response.end('{}')
  })
  onTestFinished(() => server.close())
  const env = {
    PATH: process.env.PATH,
    F: `${process.execPath} ${join(ROOT, 'bin/fenlight.js')}`,
    FENLIGHT_SERVER: `127.0.0.1:${await listen(server)}`,
    FENLIGHT_TOKEN: 'any',
  }
  return { deleted, options: { env, cwd: tempFolder({ list: 'a\nb\nc\n', answers: 'y\nn\n' }) } }
}

const LOOP = 'while read site; do $F delete $site; done'

it.each([
  ['echo n | $F delete a', 1, []],
  ['printf " No\\r\\n" | $F delete a --json', 1, []],
  ['printf n | $F delete a', 1, []],
  ['(sleep 1; echo n) | $F delete a', 1, []],
  ['echo maybe | $F delete a', 1, []],
  ['echo | $F delete a', 1, []],
  ['echo Yes | $F delete a', 0, ['a']],
  ['yes | $F delete a', 0, ['a']],
  ['echo n | $F delete a --yes', 0, ['a']],
  ['$F delete a </dev/null', 0, ['a']],
  ['$F delete a <&-', 0, ['a']],
  ['true | $F delete a', 0, ['a']],
  ['cat answers | { $F delete a; $F delete b; }', 1, ['a']],
  ['{ $F delete a; $F delete b; } <answers', 1, ['a']],
  [`${LOOP} <list`, 0, ['a', 'b', 'c']],
  ...(process.platform === 'linux' ? [[`cat list | ${LOOP}`, 0, ['a', 'b', 'c']]] : []),
])('%s exits with %i, and deletes %j', async (script, code, sites) => {
  const { deleted, options } = await shell()
  expect([(await launch('sh', ['-c', script], options).exited).code, deleted]).toEqual([code, sites])
})

it('does not wait for ever on a pipe that stays open and silent', async () => {
  const { deleted, options } = await shell()
  const [code] = await once(spawn('sh', ['-c', '$F delete a'], options), 'exit')
  expect([code, deleted]).toEqual([0, ['a']])
})

describe.skipIf(process.platform !== 'linux' || lacks({ script: 'bsdutils' }))('on a terminal', () => {
  it.each([
    ['y\r', 0, ['a']],
    ['\r', 1, []],
    ['\x03', 1, []],
    ['\x04', 1, []],
  ])('%j exits with %i, and deletes %j', async (keys, code, sites) => {
    const { deleted, options } = await shell()
    const terminal = spawn('script', ['-qec', '$F delete a', '/dev/null'], options)
    terminal.stdout.on('data', (text) => text.includes('[y/N]') && terminal.stdin.write(keys))
    expect([(await once(terminal, 'exit'))[0], deleted]).toEqual([code, sites])
  })
})
