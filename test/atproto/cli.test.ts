import { existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs'
import { join, relative } from 'node:path'
import { chromium } from 'playwright-core'
import { afterAll, describe, expect, it, onTestFinished } from 'vitest'
import { startNetwork } from '../support/atproto.ts'
import { directory, mount } from '../support/atproto-account.ts'
import { connect } from '../support/atproto-client.ts'
import { findBinary, lacks } from '../support/binaries.ts'
import { launchCli } from '../support/fenlight.ts'
import { tempFolder, writeFiles } from '../support/temp.ts'

const network = await startNetwork()
const jetstream = await network.startJetstream()
const client = connect(network.env)
const alice = await network.createAccount('alice')
const password = await alice.createAppPassword()
afterAll(() => network.stop())

function start(args, env) {
  const home = tempFolder()
  const command = launchCli(args, { cwd: home, env: { HOME: home, ...network.env, ...env } })
  onTestFinished(() => command.stop('SIGKILL'))
  return command
}
const run = (...args) => start(args, { FENLIGHT_APP_PASSWORD: password }).exited
const deploy = (dir, site, ...flags) => run('deploy', 'alice.test', '-p', dir, '-s', site, ...flags)
const pull = (dir, site, ...flags) => run('pull', 'alice.test', '-p', dir, '-s', site, ...flags)
const failed = (reason) => ({ code: 1, stderr: expect.stringMatching(reason) })

function contentsOf(dir) {
  const files = readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
  const paths = files.map(({ parentPath, name }) => relative(dir, join(parentPath, name)))
  const kept = paths.filter((path) => !path.startsWith('.cache/'))
  return Object.fromEntries(kept.map((path) => [path, readFileSync(join(dir, path), 'utf8')]))
}

describe('deploy', () => {
  it('publishes a folder, warns by line, and merges flags into the settings', async () => {
    await alice.putSettings('blog', { custom404: 'index.html' })
    const site = { 'index.html': 'home', _redirects: '/a /b\nnonsense', _headers: '/*\n  Basic-Auth: me:secret' }
    const dir = tempFolder({ ...site, '.env': 'SECRET=1' })
    const first = await start([alice.did, '-p', dir, '-s', 'blog', '--password', password, '--spa']).exited
    expect(first).toMatchObject({ code: 0, stdout: expect.stringContaining(`at://${alice.did}/place.wisp.fs/blog`) })
    expect(first.stderr).toMatch(/_redirects:2: error.*_headers:1: warning: Anyone can read/s)
    expect(await client.download(alice, 'blog')).toEqual(site)

    const second = await deploy(writeFiles(dir, { 'new.html': 'new' }), 'Blog', '--directory', '--json')
    expect(JSON.parse(second.stdout)).toMatchObject({ site: 'blog', files: 4, uploadedBlobs: 1 })
    const { settings } = await client.read(alice, 'blog')
    expect(settings).toEqual({ custom404: 'index.html', spaMode: 'index.html', directoryListing: true })
  })

  it("takes wispctl's --header, --force-gzip and -q", async () => {
    const kept = [
      { name: 'Basic-Auth', value: 'ann:secret' },
      { name: 'X-One', value: 'here', path: '/a.png' },
    ]
    await alice.putSettings('flags', { custom404: 'a.png', headers: [{ name: 'x-one', value: 'old' }, ...kept] })
    const dir = tempFolder({ 'a.png': 'picture' })
    const flags = ['--header', 'X-One: 1', '--header', 'Link:<https://a.test>', '--force-gzip']
    expect((await run('-q', 'deploy', 'alice.test', '-p', dir, '-s', 'flags', ...flags)).code).toBe(0)
    const { files, settings } = await client.read(alice, 'flags')
    expect(files).toMatchObject([{ path: 'a.png', encoding: 'gzip' }])
    const headers = [{ name: 'X-One', value: '1' }, { name: 'Link', value: '<https://a.test>' }, ...kept]
    expect(settings).toEqual({ custom404: 'a.png', headers })

    const copy = tempFolder()
    expect((await pull(copy, 'flags', '--quiet')).code).toBe(0)
    expect(contentsOf(copy)).toEqual({ 'a.png': 'picture' })
    expect(await deploy(dir, 'flags', '--header', 'nonsense')).toMatchObject(failed(/"Name: value"/))
  })

  it('says what is wrong before it uploads anything', async () => {
    const dir = tempFolder({ 'index.html': 'refused' })
    await network.pds.takeRequests()
    expect(await deploy(dir, 'a/b')).toMatchObject(failed(/can't name a site/))
    expect(await run('nobody.test', '-p', dir)).toMatchObject(failed(/"nobody.test" is neither/))
    expect(await deploy(dir, 'x', '--password', 'wrong')).toMatchObject(failed(/check the app password/))
    expect(await deploy(writeFiles(dir, { _redirects: '#'.repeat(6e6) }), 'x')).toMatchObject(failed(/limit of 5 MiB/))
    expect(await network.pds.takeRequests('uploadBlob')).toEqual([])
  })

  it('counts a rate limit down, and resumes after being killed in it', async () => {
    const dir = tempFolder(Object.fromEntries(Array.from({ length: 8 }, (_, n) => [`${n}.txt`, `limited ${n}`])))
    const limit = { match: 'uploadBlob', status: 429 }
    await network.pds.fail({ ...limit, after: 5, headers: { 'retry-after': '7200' } })
    const first = start(['alice.test', '-p', dir, '-s', 'slow', '-c', '1'], { WISPCTL_APP_PASSWORD: password })
    await first.waitFor(/Going on in 2:00:00/)
    await first.stop('SIGKILL')
    await network.pds.fail({ ...limit, headers: { 'retry-after': '1' } })
    const second = await deploy(dir, 'slow')
    expect(second.stderr).toMatch('Going on in 0:00:01')
    expect(second.stdout).toMatch('8 files, 3 uploaded')
  })

  it.each(['getRepoStatus', 'getRecord', 'createSession'])('waits out a rate limit on %s too', async (match) => {
    await network.pds.fail({ match, status: 429, headers: { 'retry-after': '1' } })
    const result = await deploy(tempFolder({ 'index.html': match }), 'early')
    expect(result).toMatchObject({ code: 0, stderr: expect.stringMatching('Going on in') })
  })

  it('names a store that is a folder, and the DID that it could not look up', async () => {
    const dir = tempFolder({ 'index.html': 'refused' })
    const args = [alice.did, '-p', dir, '-s', 'x']
    expect(await start([...args, '--store', dir]).exited).toMatchObject(failed(/is a folder, not a file/))
    await network.plc.fail({ match: alice.did })
    expect(await run(...args)).toMatchObject(failed(`${alice.did} can't be looked up. .* answered 503`))
  })

  it.skipIf(lacks({ chromium: 'chromium' }))('signs in through the browser once, and keeps the session', async () => {
    const store = join(tempFolder(), 'deep', 'sessions.json')
    const dir = tempFolder({ 'index.html': 'by oauth', 'big.bin': 'x'.repeat(1e6) })
    const args = ['-p', dir, '-s', 'oauth', '--store', store, '--spa', 'alice.test']
    const first = start(args)
    const browser = await chromium.launch({
      executablePath: findBinary('chromium'),
      args: [
        '--disable-background-networking',
        '--disable-component-update',
        '--disable-sync',
        '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
      ],
    })
    onTestFinished(() => browser.close())
    const page = await browser.newPage({ locale: 'en' })
    const [address] = await first.waitFor(/http:\S+authorize\S+(?=\n)/)
    await page.goto(address)
    await page.locator('input[name=password]').fill(alice.password)
    await page.getByRole('button', { name: 'Sign in' }).click()
    await page.getByRole('button', { name: 'Authorize' }).click()
    await page.getByText('You are signed in').waitFor()
    expect(await first.exited).toMatchObject({ code: 0 })
    expect(statSync(store).mode & 0o777).toBe(0o600)

    writeFiles(dir, { 'index.html': 'again' })
    expect(await start(args).exited).toMatchObject({ code: 0, stderr: '' })
    expect((await client.download(alice, 'oauth'))['index.html']).toBe('again')
  })
})

describe('pull', () => {
  it('fetches only what changed, and removes only what it wrote', async () => {
    const dir = tempFolder({ 'mine.txt': 'mine', 'old/mine.txt': 'mine' })
    const folder = (nodes) => alice.tree(nodes)
    await alice.putSite('pulled', {
      same: 'same',
      old: await folder({ a: 'a' }),
      x: await folder({ b: 'b' }),
      y: 'y',
      e: 'e',
    })
    expect(await pull(dir, 'pulled')).toMatchObject({ code: 0, stdout: expect.stringMatching('5 files, 5 written') })

    writeFiles(dir, { e: 'edited' })
    await alice.putSite('pulled', { same: 'same', moved: 'a', x: 'now a file', y: await folder({ z: 'y' }) })
    await network.pds.takeRequests()
    expect(JSON.parse((await pull(dir, 'pulled', '--json')).stdout)).toMatchObject({ written: 3, removed: 3 })
    expect(await network.pds.takeRequests('getBlob')).toHaveLength(1)
    const expected = { same: 'same', moved: 'a', x: 'now a file', 'y/z': 'y' }
    expect(contentsOf(dir)).toEqual({ ...expected, e: 'edited', 'mine.txt': 'mine', 'old/mine.txt': 'mine' })

    rmSync(join(dir, 'same'))
    await pull(dir, 'pulled')
    expect(contentsOf(dir)).toMatchObject(expected)
  })

  it('changes nothing if a download fails', async () => {
    const dir = join(tempFolder(), 'new')
    await alice.putSite('atomic', { a: 'a1', b: 'b1' })
    await pull(dir, 'atomic')
    await alice.putSite('atomic', { a: 'a2', c: 'c2' })
    await network.pds.fail({ match: 'getBlob', after: 1, status: 400 })
    expect(await pull(dir, 'atomic')).toMatchObject(failed(/can't be fetched/))
    expect(contentsOf(dir)).toEqual({ a: 'a1', b: 'b1' })
    expect(await pull(dir, 'absent')).toMatchObject(failed(/no site named "absent"/))
  })

  it('gets over a passing fault at its first call, and refuses a path that is no folder', async () => {
    const dir = tempFolder()
    await alice.putSite('shaky', { a: 'a' })
    await network.pds.fail({ match: 'getRecord' })
    expect(await pull(dir, 'Shaky')).toMatchObject({ code: 0 })
    for (const path of ['a', 'a/b']) expect(await pull(join(dir, path), 'shaky')).toMatchObject(failed(/not a folder/))
  })

  it("overwrites a file of the user's only when forced", async () => {
    const dir = tempFolder({ a: 'mine', b: 'equal' })
    await alice.putSite('forced', { a: 'theirs', b: 'equal', c: 'c' })
    expect(await pull(dir, 'forced')).toMatchObject(failed(/: "a"\. .*--force/))
    expect(contentsOf(dir)).toEqual({ a: 'mine', b: 'equal' })
    await pull(dir, 'forced', '--force')
    expect(contentsOf(dir)).toEqual({ a: 'theirs', b: 'equal', c: 'c' })
  })

  it('writes neither through a link nor into .git', async () => {
    const [dir, outside] = [tempFolder(), tempFolder({ file: 'safe' })]
    symlinkSync(outside, join(dir, 'docs'))
    symlinkSync(join(outside, 'file'), join(dir, 'link'))
    const file = await alice.file('theirs')
    await alice.putSite('links', { docs: directory({ file }), link: file, '.Git': directory({ config: file }) })
    expect(await pull(dir, 'links', '--force')).toMatchObject(failed(/"docs"/))
    expect(contentsOf(outside)).toEqual({ file: 'safe' })

    for (const name of ['docs', 'link']) rmSync(join(dir, name))
    expect(await pull(dir, 'links')).toMatchObject({ code: 0, stderr: expect.stringMatching('.Git/config: warning') })
    expect(existsSync(join(dir, '.Git'))).toBe(false)
  })
})

describe('serve', () => {
  it.each([
    ["the owner's PDS", 'by-pds', {}],
    ['Jetstream', 'by-jetstream', { FIREHOSE_URL: jetstream.url }],
  ])('follows %s, and keeps the last good version', async (_, site, env) => {
    await alice.putSite(site, { 'index.html': 'one', _redirects: '/old /new 302' })
    const server = start(['serve', 'alice.test', '-s', site, '-P', '0'], env)
    const [url] = await server.waitFor(/http:\S+\/(?=\n)/)
    const get = async (path = '') => (await fetch(url + path)).text()
    expect(await get()).toBe('one')
    expect((await fetch(`${url}old`, { redirect: 'manual' })).status).toBe(302)

    await alice.putSite(site, { 'index.html': 'two' })
    await expect.poll(get).toBe('two')
    await alice.putSettings(site, { spaMode: 'index.html' })
    await expect.poll(() => get('anywhere')).toBe('two')

    await alice.putSite(site, { x: mount(`at://${alice.did}/place.wisp.subfs/missing`) })
    await server.waitFor(/Still serving the last good version.*does not exist/)
    expect(await get()).toBe('two')
    expect((await server.stop()).code).toBe(0)
  })
})
