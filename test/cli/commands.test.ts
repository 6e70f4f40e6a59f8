import { rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { launchCli, runCli, startFenlight } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { listen } from '../support/ports.ts'
import { tempFolder, writeFiles } from '../support/temp.ts'

describe('beside a server', () => {
  let cdn
  const json = async (...args) => JSON.parse((await cdn.cli([...args, '--json'])).stdout)
  beforeAll(async () => {
    cdn = await startFenlight({ env: { ADMIN_TOKEN: '', MAX_FILE_SIZE: '1MB' } })
  })
  afterAll(() => cdn?.stop())

  it('deploy sends only what is new, leaves out what is ignored, and prints warnings and the URL', async () => {
    const dir = tempFolder({
      'index.html': 'one',
      'copy.html': 'one',
      'empty.txt': '',
      '.well-known/security.txt': 'kept',
      '.env': 'SECRET=1',
      '.wispignore': '*.map',
      'app.js.map': '{}',
      _redirects: '/a /b\n/lonely\n',
    })
    const first = await cdn.cli(['deploy', '--path', dir, '--site', 'blog'])
    expect(first.stdout).toBe(`http://blog.localhost:${cdn.ports.edge}/\n`)
    expect(first.stderr).toMatch(/5 files, 4 uploaded.*\n_redirects:2: warning: /)
    const statuses = ['/.well-known/security.txt', '/.env', '/app.js.map'].map(
      async (path) => (await cdn.visit('blog', path)).status,
    )
    expect(await Promise.all(statuses)).toEqual([200, 404, 404])

    writeFiles(dir, { 'index.html': 'two' })
    expect(await json('deploy', '-p', dir, '-s', 'blog', '--spa')).toMatchObject({
      uploaded: { blobs: 1, bytes: 3 },
      warnings: [{ line: 2 }],
    })
    expect((await cdn.visit('blog', '/any/route')).text).toBe('two')
  })

  it('previews, promotes, rolls back, lists and deletes', async () => {
    const deploy = (text, ...flags) => json('deploy', '-p', tempFolder({ 'index.html': text }), '-s', 'shop', ...flags)
    const home = async () => (await cdn.visit('shop')).text
    const [first, second] = [await deploy('one'), await deploy('two', '--preview')]
    expect(await home()).toBe('one')
    expect(await json('promote', 'shop', second.deploy)).toMatchObject({ deploy: second.deploy })
    expect(await home()).toBe('two')
    expect(await json('rollback', '--site', 'shop')).toMatchObject({ deploy: first.deploy })
    expect((await cdn.cli(['deploys', 'shop'])).stdout).toMatch(
      new RegExp(`${second.deploy} +retired.*\\n${first.deploy} +live`),
    )
    expect(await json('settings', 'shop', 'indexFiles=home.html,index.html', '--directory')).toEqual({
      directoryListing: true,
      indexFiles: ['home.html', 'index.html'],
    })
    expect((await cdn.cli(['role-secret', 'shop'])).stdout).toMatch(/^[\w-]{43}\n$/)
    expect((await json('sites')).sites).toContainEqual(expect.objectContaining({ site: 'shop', hasRoleSecret: true }))
    await cdn.cli(['delete', 'shop'])
    expect((await cdn.visit('shop')).status).toBe(404)
  })

  it.each([
    [['deploy', '--site', 'blog'], /--path/],
    [['deploy', '--path', 'no-such-folder', '--site', 'blog'], /no-such-folder/],
    [['deploy', './dist', '--site', 'blog'], /--path \.\/dist/],
    [['rollback', 'nothing'], /no site named nothing/],
    [['sites', '--token', 'wrong'], /token is wrong/],
    [['sites', '--server', '127.0.0.1:1', '--token', 'x'], /nothing listens there/],
  ])('%j fails in one line', async (args, message) => {
    const { code, stderr } = await cdn.cli(args)
    expect([code, stderr.split('\n').length]).toEqual([1, 2])
    expect(stderr).toMatch(message)
  })

  it("checks the server's limits before it uploads", async () => {
    const { stderr } = await cdn.cli(['deploy', '-p', tempFolder({ 'big.bin': Buffer.alloc(2 ** 21) }), '-s', 'big'])
    expect(stderr).toMatch(/"big\.bin" is 2 MiB, past the limit of 1 MiB/)
  })

  it('does not send the local admin token to another server', async () => {
    const heard = []
    const other = createServer((request, response) => response.end(String(heard.push(request.headers))))
    onTestFinished(() => other.close())
    const { stderr } = await cdn.cli(['sites', '--server', `http://127.0.0.1:${await listen(other)}`])
    expect([stderr, heard]).toEqual([expect.stringContaining('No token'), []])
  })
})

describe('check', () => {
  it('lists bad and unreachable rules, and exits 1 on errors alone', async () => {
    const dir = tempFolder({
      'index.html': 'x',
      _redirects: '/a /b\n/a /c\n',
      'netlify.toml': '[[redirects]]\nfrom = "/x"',
    })
    const warned = await runCli(['check', dir])
    expect(warned.code).toBe(0)
    expect(warned.stdout).toMatch(/^_redirects:2: warning: /m)
    expect(warned.stdout).toMatch(/^netlify\.toml(:\d+)?: warning: /m)
    writeFiles(dir, { _redirects: '/a /b 999\n' })
    expect(await runCli(['check', dir])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^_redirects:1: error: .*999/m),
    })
  })

  it('explains an answer', async () => {
    const dir = tempFolder({ 'de/index.html': 'x', _redirects: '/old /new\n/café /de/ 200 Language=de\n' })
    const { stdout } = await runCli(['check', dir, '--url', '/café', '-H', 'Accept-Language: de'])
    expect(stdout).toMatch(/(line |_redirects:)2\b.*200 de\/index\.html/s)
  })
})

describe('preview', () => {
  it('follows edits to files and rules', async () => {
    const dir = tempFolder({ 'index.html': 'one', 'old.txt': 'old' })
    const preview = launchCli(['preview', dir, '--port', '0'])
    onTestFinished(() => preview.stop('SIGKILL'))
    const [, port] = await preview.waitFor(/127\.0\.0\.1:(\d+)/)
    expect((await send(port, '/')).text).toBe('one')

    writeFiles(dir, { 'index.html': 'three', _redirects: '/a /b 302\n/lonely' })
    rmSync(join(dir, 'old.txt'))
    expect((await send(port, '/', { headers: { range: 'bytes=1-2' } })).text).toBe('hr')
    expect([(await send(port, '/a')).status, (await send(port, '/old.txt')).status]).toEqual([302, 404])
    await preview.waitFor(/_redirects:2: error/)
    expect((await preview.stop()).code).toBe(0)
  })
})
