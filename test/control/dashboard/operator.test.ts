import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../../support/browser.ts'
import { DNSMASQ, startDns } from '../../support/dns.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { tempFolder } from '../../support/temp.ts'
import {
  choose,
  confirm,
  drop,
  follow,
  operatorClient,
  press,
  see,
  signInAsOperator,
  testTab,
  upload,
} from './harness.ts'

describe.skipIf(lacks({ ...CHROMIUM, ...DNSMASQ, zip: 'zip' }))('the operator, on the embedded default', () => {
  let browser
  let dns
  let server
  beforeAll(async () => {
    dns = await startDns()
    ;[browser, server] = await Promise.all([launchBrowser(), startFenlight({ env: { DNS_SERVERS: dns.address } })])
  })
  afterAll(() => Promise.all([browser?.close(), server?.stop(), dns?.stop()]))

  async function signedIn(path, options) {
    const page = await testTab(browser, server, options)
    await signInAsOperator(page)
    await page.goto(path)
    return page
  }
  const textAt = async (host, path) => (await server.visit(host, path)).text
  const pathsOf = async (page, site) => {
    await page.goto(`/sites/${site}/files`)
    return page.locator('tbody td:first-child').allTextContents()
  }

  it('uploads a folder, opens the site, verifies a domain, deploys again and rolls back', async () => {
    const page = await signedIn('/new')
    await page.getByLabel('Site name').fill('blog')
    await upload(page, tempFolder({ 'index.html': '<h1>First</h1>', 'old.txt': 'x', _redirects: '/a /b\n/c /d 999' }))
    await see(page, 'Your site is live')
    await see(page, '_redirects:2')
    const [site] = await Promise.all([page.context().waitForEvent('page'), follow(page, 'Open site')])
    await see(site, 'First')
    await site.close()

    await follow(page, 'Add a domain')
    await page.getByLabel('Domain', { exact: true }).fill('www.example.test')
    await page.getByLabel('Verify it through DNS first').check()
    await press(page, 'Add domain')
    await press(page, 'Check now')
    await see(page, 'and found none')
    expect((await server.visit('www.example.test')).status).toBe(404)
    const [txtName, txt, name, cname] = await page.locator('table code').allTextContents()
    await dns.set({ [txtName]: { txt }, [name]: { cname } })
    await press(page, 'Check now')
    await see(page, 'The TXT record proves')
    expect(await textAt('www.example.test')).toContain('First')

    await page.goto('/sites/blog')
    await upload(page, tempFolder({ 'index.html': '<h1>Second</h1>', 'new.txt': 'y', _redirects: '/a /b\n/c /d 999' }))
    expect(await textAt('blog')).toContain('Second')
    await follow(page, 'Deploys')
    expect(await page.locator('.changes').first().locator('span').allTextContents()).toEqual([
      '1 added',
      '1 changed',
      '1 removed',
    ])
    const preview = await page.getByRole('link', { name: 'Preview' }).last().getAttribute('href')
    expect(await textAt(new URL(preview).hostname)).toContain('First')
    await confirm(page, 'Roll back')
    await see(page, /Deploy \w+ is live/)
    expect(await textAt('www.example.test')).toContain('First')
  })

  it('takes a dropped folder, names the site after it, and leaves out what is ignored', async () => {
    const long = `${'é'.repeat(60)}/${'n'.repeat(120)}.txt`
    const kept = { 'index.html': 'Hello', [long]: 'far', 'empty.txt': '', 'env/kept.txt': 'k' }
    const ignored = { '.env': 's', '.git/HEAD': 's', 'node_modules/a/b.js': 's', 'drafts/a.html': 's' }
    const files = Object.entries({ ...kept, ...ignored, '.wispignore': 'drafts/\n!env' })
    const folder = tempFolder(Object.fromEntries(files.map(([path, text]) => [`My Notes/${path}`, text])))
    const page = await signedIn('/new')
    await drop(page, join(folder, 'My Notes'))
    await page.waitForURL('/sites/my-notes')
    expect(await pathsOf(page, 'my-notes')).toEqual(Object.keys(kept).sort())
    expect(await textAt('my-notes', encodeURI(`/${long}`))).toBe('far')
  })

  it('takes a zip of a folder as that folder', async () => {
    const folder = tempFolder({ 'dist/index.html': 'Zipped', 'dist/.env': 's', '__MACOSX/dist/._index.html': '' })
    execFileSync('zip', ['-qr', 'Archive.zip', 'dist', '__MACOSX'], { cwd: folder })
    const page = await signedIn('/new')
    await upload(page, join(folder, 'Archive.zip'), 'Choose a zip')
    expect(await page.getByText('warning').count()).toBe(0)
    expect(await pathsOf(page, 'archive')).toEqual(['index.html'])
    expect(await textAt('archive')).toBe('Zipped')
  })

  it('shows how far an upload has come, and publishes nothing if it is cancelled', async () => {
    const page = await signedIn('/new')
    const devtools = await page.context().newCDPSession(page)
    const slow = { offline: false, latency: 0, downloadThroughput: -1, uploadThroughput: 100_000 }
    await devtools.send('Network.enable')
    await devtools.send('Network.emulateNetworkConditions', slow)
    await page.getByLabel('Site name').fill('slow')
    await choose(page, tempFolder({ 'index.html': '', 'big.bin': Buffer.alloc(8 * 1024 ** 2) }))
    await see(page, /KiB of 8\.0 MiB/)
    expect(await page.getByRole('progressbar').evaluate((bar) => bar.value)).toBeGreaterThan(0)
    await press(page, 'Cancel')
    await see(page, 'The upload was cancelled')
    expect((await server.api('GET', '/sites/slow')).status).toBe(404)
  })

  it('names what is wrong with an upload, and overwrites no site by its name', async () => {
    await server.deploy('taken', { 'index.html': 'Mine' })
    const page = await signedIn('/new')
    await choose(page, join(tempFolder({ 'a.zip': 'not an archive' }), 'a.zip'), 'Choose a zip')
    await see(page, /^The upload /)
    await page.getByLabel('Site name').fill('taken')
    await choose(page, tempFolder({ 'index.html': 'Other' }))
    await see(page, 'You have a site named taken')
    await page.getByLabel('Site name').fill('free')
    await page.keyboard.press('Enter')
    await page.waitForURL('/sites/free')
    expect([await textAt('taken'), await textAt('free')]).toEqual(['Mine', 'Other'])
  })

  it('keeps a preview at its own URL until it is made live', async () => {
    await server.deploy('shop', { 'index.html': 'Old' })
    const page = await signedIn('/sites/shop')
    await page.getByLabel('Preview first').check()
    await upload(page, tempFolder({ 'index.html': 'New' }))
    await see(page, 'The preview is ready')
    expect(await textAt('shop')).toBe('Old')
    await confirm(page, 'Make live')
    await see(page, /Deploy \w+ is live/)
    expect(await textAt('shop')).toBe('New')
  })

  it('changes settings, explains a URL, makes a token and deletes a site, all without script', async () => {
    await server.deploy('app', { 'index.html': 'Shell', _redirects: '/old/* /new/:splat 302' })
    const page = await signedIn('/sites/app/settings', { javaScriptEnabled: false })
    await page.getByLabel('Single-page app').fill('index.html')
    await page.getByLabel('Header name').fill('not a name')
    await page.getByLabel('Value').fill('yes')
    await press(page, 'Save settings')
    await see(page, 'must be a header name')
    await page.getByLabel('Header name').first().fill('X-Tried')
    await press(page, 'Save settings')
    await see(page, 'The settings are saved')
    expect(await server.visit('app', '/any/route')).toMatchObject({ text: 'Shell', headers: { 'x-tried': 'yes' } })

    await follow(page, 'Explain')
    await page.getByLabel('Path or URL').fill('/old/page')
    await press(page, 'Explain')
    await see(page, 'Redirects to /new/page')
    await page.getByLabel('Path or URL').fill(`app.localhost:${server.ports.edge}/old/other`)
    await press(page, 'Explain')
    await see(page, 'Redirects to /new/other')

    await page.goto('/sites/app/tokens')
    await page.getByLabel('Token name').fill('ci')
    await press(page, 'Create token')
    const token = await page.getByText(/^fl_/).textContent()
    const statusOf = async (site) => (await server.api('GET', `/sites/${site}`, undefined, token)).status
    expect([await statusOf('app'), await statusOf('other')]).toEqual([200, 403])
    await confirm(page, 'Revoke')
    await see(page, 'No tokens yet')
    expect(await statusOf('app')).toBe(401)

    await follow(page, 'Settings')
    await confirm(page, 'Delete site', (dialog) => dialog.getByRole('textbox').fill('ap'))
    await see(page, 'Nothing was deleted')
    await confirm(page, 'Delete site', (dialog) => dialog.getByRole('textbox').fill('app'))
    await see(page, 'Deleted app')
    expect((await server.visit('app')).status).toBe(404)
  })

  it('finds a site by its URL, takes it down and lifts that, on the record', async () => {
    const { url } = await server.deploy('spam', { 'index.html': 'Buy' })
    const page = await signedIn('/admin/search')
    await page.getByRole('searchbox').fill(`${url}offer?id=1`)
    await press(page, 'Search')
    await page.waitForURL(/q=/)
    await confirm(page, 'Take down', (dialog) => dialog.getByLabel('Reason').fill('Phishing'))
    await see(page, 'spam is taken down')
    expect((await server.visit('spam')).status).toBe(451)
    expect((await (await operatorClient(server)).get('/sites/spam')).text).not.toContain('Drop a folder')
    await press(page, 'Lift')
    await see(page, 'Nothing is taken down')
    expect(await textAt('spam')).toBe('Buy')
    await follow(page, 'Audit log')
    await see(page, 'reason=Phishing')
    await follow(page, 'Sites and domains')
    await press(page, 'Check all DNS now')
    await see(page, /Checked \d+ domain/)
  })

  it('finds a site by any form of its address', async () => {
    const { deploy } = await server.deploy('wanted', { 'index.html': '' })
    await server.deploy('bystander', { 'index.html': '' })
    const operator = await operatorClient(server)
    for (const q of [
      'WANT',
      'wanted.localhost/a/page',
      `https://${deploy}--wanted.localhost/`,
      `http://sites.localhost/did:web:localhost/wanted@${deploy}/a`,
      'sites.localhost/did%3Aweb%3Alocalhost/wanted/',
      'http://sites.localhost/a.handle.test/wanted/',
    ]) {
      const { text } = await operator.get(`/admin/search?${new URLSearchParams({ q })}`)
      expect([text.includes('Take wanted down?'), text.includes('bystander')], q).toEqual([true, false])
    }
  })

  it('signs in with an account made beside the running server, and out again', async () => {
    const { stdout } = await server.cli(['admin', 'create', 'ops'])
    const page = await testTab(browser, server)
    await signInAsOperator(page, { name: 'ops', password: stdout.trim() })
    await follow(page, 'Admin')
    await see(page, 'Storage used')
    await follow(page, 'ops')
    await press(page, 'Sign out')
    await page.waitForURL('/sign-in')
    await page.goto('/admin')
    expect(page.url()).toMatch(/\/sign-in\?next=%2Fadmin$/)
  })
})
