import postgres from 'postgres'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { startNetwork } from '../../support/atproto.ts'
import { lacks } from '../../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../../support/browser.ts'
import { DNSMASQ, startDns } from '../../support/dns.ts'
import { startFenlight, tarOf } from '../../support/fenlight.ts'
import { POSTGRES, startPostgres } from '../../support/postgres.ts'
import { tempFolder } from '../../support/temp.ts'
import {
  accessibilityFaults,
  beginAsOwner,
  client,
  clientOfTab,
  confirm,
  follow,
  openTab,
  operatorClient,
  originOf,
  press,
  privateRoutes,
  see,
  signInAsOwner,
  testTab,
  upload,
} from './harness.ts'

describe.skipIf(lacks({ ...CHROMIUM, ...DNSMASQ, ...POSTGRES }))('an owner with an AT Protocol account', () => {
  let browser, network, dns, database, sql, server, alice, bob, page
  beforeAll(async () => {
    ;[browser, network, dns, database] = await Promise.all([
      launchBrowser(),
      startNetwork(),
      startDns(),
      startPostgres(),
    ])
    const env = { ...network.env, DNS_SERVERS: dns.address, DATABASE_URL: await database.createDatabase() }
    sql = postgres(env.DATABASE_URL)
    ;[server, alice, bob] = await Promise.all([
      startFenlight({ env }),
      network.createAccount('alice'),
      network.createAccount('bob'),
    ])
    await alice.putSite('from-before', { 'index.html': 'From another client' })
    page = await openTab(browser, server)
    await signInAsOwner(page, alice)
  })
  afterAll(async () => {
    await Promise.all([browser?.close(), server?.stop(), sql?.end()])
    await Promise.all([network?.stop(), dns?.stop(), database?.stop()])
  })

  const visit = (site) => server.visit('sites', `/${alice.did}/${site}/`)
  const recordOf = async (site, collection = 'place.wisp.fs') =>
    (await alice.list(collection)).find(({ uri }) => uri.endsWith(`/${site}`))
  const sendSite = async (as, site, text) =>
    JSON.parse(
      (await as.request('POST', `/uploads/${site}`, await tarOf({ 'index.html': text }))).text
        .trim()
        .split('\n')
        .at(-1),
    )

  /** Another control process on the same database, behind the same public URL. */
  async function secondControl(env) {
    const second = await startFenlight({ role: 'control', env: { ...server.env, DOMAIN: originOf(server), ...env } })
    onTestFinished(() => second.stop())
    return second
  }

  it('finds their existing sites at sign-in, and has granted only what writing sites needs', async () => {
    await page.getByRole('link', { name: 'from-before', exact: true }).waitFor()
    await see(page, /^Live$/)
    const [{ value }] = await sql`select value from oauth_items where kind = 'grant' and key = ${alice.did}`
    expect(value.tokenSet.scope).toBe(
      'atproto repo:place.wisp.fs repo:place.wisp.subfs repo:place.wisp.settings blob:*/*',
    )
  })

  it('uploads a folder to their PDS, opens the site, verifies a domain, deploys again and rolls back', async () => {
    await page.goto('/new')
    await page.getByLabel('Site name').fill('blog')
    await upload(page, tempFolder({ 'index.html': '<h1>First</h1>', _redirects: '/a /b\n/c /d 999' }))
    await see(page, '_redirects:2')
    expect((await recordOf('blog')).value.fileCount).toBe(2)
    const [site] = await Promise.all([page.context().waitForEvent('page'), follow(page, 'Open site')])
    await see(site, 'First')
    await site.close()

    await follow(page, 'Add a domain')
    await page.getByLabel('Domain', { exact: true }).fill('alice.example.test')
    await press(page, 'Add domain')
    await see(page, 'Awaiting DNS')
    await dns.set({ '_wisp.alice.example.test': { txt: bob.did } })
    await press(page, 'Check now')
    await see(page, `and found "${bob.did}"`)
    await dns.set({ '_wisp.alice.example.test': { txt: alice.did } })
    await press(page, 'Check now')
    await see(page, 'The TXT record proves')
    const served = async () => (await server.visit('alice.example.test')).text
    expect(await served()).toContain('First')

    await page.goto('/sites/blog')
    await upload(page, tempFolder({ 'index.html': '<h1>Second</h1>' }))
    await expect.poll(served).toContain('Second')
    const { cid } = await recordOf('blog')
    await page.goto('/sites/blog/deploys')
    await confirm(page, 'Roll back')
    await see(page, 'Pinned to an earlier deploy')
    expect(await accessibilityFaults(page)).toEqual([])
    expect(await served()).toContain('First')
    expect((await recordOf('blog')).cid).toBe(cid)

    await follow(page, 'Overview')
    await press(page, 'Sync now')
    await see(page, 'Synced from your PDS')
    expect(await served()).toContain('First')
    await upload(page, tempFolder({ 'index.html': '<h1>Third</h1>' }))
    await expect.poll(served).toContain('Third')
    await page.reload()
    expect(await page.getByText('Pinned').count()).toBe(0)
    expect(page.faults).toEqual([])
  })

  it('saves settings to their PDS, and deletes a site there', async () => {
    await sendSite(await clientOfTab(server, page), 'app', 'Shell')
    await page.goto('/sites/app/settings')
    await page.getByLabel('Single-page app').fill('index.html')
    await press(page, 'Save settings')
    await see(page, 'The settings are saved')
    expect((await recordOf('app', 'place.wisp.settings')).value.spaMode).toBe('index.html')
    await expect.poll(async () => (await server.visit('sites', `/${alice.did}/app/a/route`)).text).toBe('Shell')

    await confirm(page, 'Delete site', (dialog) => dialog.getByRole('textbox').fill('app'))
    await see(page, 'Deleted app')
    expect([await recordOf('app'), await recordOf('app', 'place.wisp.settings')]).toEqual([undefined, undefined])
    expect((await visit('app')).status).toBe(404)
  })

  it("waits out their PDS's short rate limit, and is told what to do about a long one", async () => {
    const hers = await clientOfTab(server, page)
    const limit = (seconds) =>
      network.pds.fail({ match: 'uploadBlob', status: 429, headers: { 'retry-after': seconds } })
    await limit('1')
    const { text } = await hers.request('POST', '/uploads/limited', await tarOf({ 'index.html': 'Waited' }))
    expect(text).toMatch(/limiting the rate. Going on in 1 s.*"location"/s)

    await limit('7200')
    const { message } = await sendSite(hers, 'limited', 'Refused')
    expect(message).toMatch(/all its users together.*fenlight deploy did:.*Try again in 120 minutes/)
  })

  it('is shown no command that would be refused for a site on their PDS', async () => {
    const hers = await clientOfTab(server, page)
    const { text } = await hers.post('/sites/from-before/tokens', { name: 'reader' })
    expect(text).toContain(`fenlight deploy ${alice.did} --site from-before`)
    expect(text).not.toContain('--server')
    expect((await hers.post('/tokens', { name: 'writer' })).text).toContain('--server')
  })

  it('is told why a sync failed, as is the operator, who can retry it', async () => {
    await alice.putSite('broken', { 'index.html': 'Mended' })
    await network.pds.fail({ match: 'getBlob', status: 400, error: '<b>Gone</b>', times: 100 })
    await page.goto('/')
    await press(page, 'Sync from PDS')
    await see(page, 'Sync failed')
    await follow(page, 'broken')
    await see(page, '<b>Gone</b>')
    expect(await accessibilityFaults(page)).toEqual([])

    const operator = await operatorClient(server)
    expect((await operator.get('/admin/sync')).text).toContain('&lt;b&gt;Gone&lt;/b&gt;')
    await network.pds.mend()
    await operator.post('/admin/sync', { did: alice.did, name: 'broken' })
    await expect.poll(async () => (await operator.get('/admin/sync')).text).toContain('No job has failed')
    expect((await visit('broken')).text).toBe('Mended')
  })

  it('has a lapsed grant refreshed once, when two processes need it together', async () => {
    const { cookie } = await clientOfTab(server, page)
    const second = await secondControl()
    await Promise.all([client(second).get('/jwks.json'), network.pds.takeRequests()])
    const grant = async () => (await sql`select value from oauth_items where key = ${alice.did}`)[0].value
    const before = await grant()
    const lapsed = { ...before, tokenSet: { ...before.tokenSet, expires_at: new Date(0).toISOString() } }
    await sql`update oauth_items set value = ${sql.json(lapsed)} where key = ${alice.did}`
    // Held until both are waiting for it.
    await sql`insert into oauth_locks values (${`@atproto-oauth-client-${alice.did}`}, 'another', now() + '1 s')`

    const outcomes = await Promise.all([
      sendSite(client(server, cookie), 'one', 'One'),
      sendSite(client(second, cookie), 'two', 'Two'),
    ])
    expect(outcomes).toEqual([{ location: '/sites/one' }, { location: '/sites/two' }])
    expect((await grant()).tokenSet.refresh_token).not.toBe(before.tokenSet.refresh_token)
  })

  it('is shut out, even when signed in, once ALLOWED_DIDS leaves them out', async () => {
    const strict = await secondControl({ ALLOWED_DIDS: bob.did })
    const { cookie } = await clientOfTab(server, page)
    expect((await client(strict, cookie).get('/')).headers.location).toBe('/sign-in')
    const statusFor = async ({ handle }) => (await client(strict).post('/sign-in/owner', { handle })).status
    expect([await statusFor(alice), await statusFor(bob)]).toEqual([403, 200])
  })

  it("can't be signed in by a callback that began in another browser", async () => {
    const other = await testTab(browser, server)
    await beginAsOwner(other, bob)
    await other.context().clearCookies({ name: /^fenlight-sign-in/ })
    await press(other, 'Authorize')
    await see(other, 'began in another browser')
    expect(await sql`select from sessions where subject = ${bob.did}`).toHaveLength(0)
  })

  it("can't see or change another owner's things on any route, and leaves no grant behind", async () => {
    const hers = await clientOfTab(server, page)
    await sendSite(hers, 'diary', 'One')
    await hers.request('POST', '/uploads/diary', await tarOf({ 'private-page.html': 'Two' }))
    await hers.post('/domains', { domain: 'diary-of-alice', site: 'diary' })
    await hers.post('/tokens', { name: 'private-token' })
    const [{ id: deploy }] = await sql`select id from deploys where site = 'diary' order by seq`
    const [{ id: token }] = await sql`select id from tokens where did = ${alice.did}`
    const [{ id: session }] = await sql`select id from sessions where subject = ${alice.did}`
    const herThings = () =>
      Promise.all([
        ...['sites', 'deploys', 'tokens', 'takedowns'].map(
          (table) => sql`select * from ${sql(table)} as row where did = ${alice.did} order by row::text`,
        ),
        // Not the times of their checks, which go on in the background.
        sql`select name, site, dns_id from domains where did = ${alice.did} order by name`,
        sql`select id from sessions where subject = ${alice.did}`,
        alice.list('place.wisp.fs'),
      ])
    const before = await herThings()

    // From here the PDS is another site, as it mostly is, and the browser is taken there.
    const tab = await testTab(browser, server, { baseURL: `http://127.0.0.1:${server.ports.control}` })
    await signInAsOwner(tab, bob)
    const his = await clientOfTab(server, tab)
    const aim = {
      did: alice.did,
      site: 'diary',
      name: 'diary',
      confirm: 'diary',
      domain: 'diary-of-alice',
      reason: 'x',
    }
    const routes = privateRoutes({ name: 'diary', id: deploy, domain: 'diary-of-alice' })
    async function tryAll(expectRefusal) {
      for (const { method, path } of routes.filter(({ path }) => path !== '/account/sign-out')) {
        const target = `${path}?${new URLSearchParams({ did: alice.did, deploy, q: alice.did })}`
        for (const id of [token, session]) {
          const { status, text } = await (method === 'GET' ? his.get(target) : his.post(target, { ...aim, id }))
          expect(text, path).not.toMatch(/private-page|private-token|alice\.test|from-before/)
          expect(status, path).toBeLessThan(500)
          if (expectRefusal.test(path)) expect([403, 404], path).toContain(status)
        }
      }
    }
    await tryAll(/^\/(sites\/|domains\/|admin)/)
    // A site of the same name gets him past the first check.
    await sendSite(his, 'diary', 'His')
    await tryAll(/^\/(sites\/diary\/(deploys\/|files)|domains\/|admin)/)
    expect(routes.length).toBeGreaterThan(40)
    expect(await herThings()).toEqual(before)

    await his.post('/account/sign-out')
    expect(await sql`select from oauth_items where key = ${bob.did}`).toHaveLength(0)
  })
})
