import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../../support/browser.ts'
import { DNSMASQ, startDns } from '../../support/dns.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { accessibilityFaults, follow, press, see, signInAsOperator, testTab } from './harness.ts'

describe.skipIf(lacks({ ...CHROMIUM, ...DNSMASQ }))("the operator's domains", () => {
  let browser
  let dns
  let server
  beforeAll(async () => {
    dns = await startDns()
    const env = { DNS_SERVERS: dns.address, DNS_CHECK_INTERVAL: '0' }
    ;[browser, server] = await Promise.all([launchBrowser(), startFenlight({ env })])
    for (const site of ['shop', 'blog']) await server.deploy(site, { 'index.html': site })
  })
  afterAll(() => Promise.all([browser?.close(), server?.stop(), dns?.stop()]))

  async function signedIn(path) {
    const page = await testTab(browser, server)
    await signInAsOperator(page)
    await page.goto(path)
    return page
  }
  const claim = async (domain, body) => (await server.api('PUT', `/domains/${domain}`, body)).json
  const statusOf = async (domain) => (await server.api('GET', `/domains/${domain}`)).json.status
  const served = async (domain) => (await server.visit(domain)).text

  it.each(['news', 'news.test'])('asks before %s moves to another site', async (domain) => {
    await claim(domain, { site: 'shop' })
    const page = await signedIn('/domains')
    await page.getByLabel('Domain', { exact: true }).fill(domain.toUpperCase())
    await page.getByLabel('Site', { exact: true }).selectOption('blog')
    await press(page, 'Add domain')
    await see(page, 'It belongs to shop now')
    expect(await accessibilityFaults(page)).toEqual([])
    await follow(page, 'Cancel')
    await page.getByLabel('Serve').selectOption('blog')
    await press(page, 'Save')
    await see(page, 'It belongs to shop now')
    expect(await served(domain)).toBe('shop')
    await press(page, 'Move it')
    await see(page, 'from shop to blog')
    expect(await served(domain)).toBe('blog')
  })

  it('are moved at once by the API and the command line, which say so', async () => {
    expect(await claim('moved', { site: 'shop' })).toMatchObject({ movedFrom: null })
    expect(await claim('moved', { site: 'shop' })).toMatchObject({ movedFrom: null })
    expect(await claim('moved', { site: 'blog' })).toMatchObject({ movedFrom: 'shop' })
    const { stderr } = await server.cli(['domain', 'claim', 'moved', '--site', 'shop'])
    expect([stderr, await served('moved')]).toEqual(['Moved moved.localhost from blog to shop.\n', 'shop'])
  })

  it('are active only once DNS leads here, and served all along', async () => {
    const claimed = await claim('own.test', { site: 'shop' })
    const page = await signedIn('/domains/own.test')
    await see(page, 'DNS not checked')
    for (const [records, status, badge] of [
      [{}, 'dns-missing', 'No DNS record'],
      [{ 'own.test': { a: '127.0.0.9' } }, 'dns-elsewhere', 'DNS leads elsewhere'],
      [{ 'own.test': { cname: claimed.dns.cnameTarget } }, 'active', 'Active'],
    ]) {
      await dns.set(records)
      await server.api('POST', '/admin/verify-dns')
      await page.reload()
      await see(page, badge)
      expect([await statusOf('own.test'), await served('own.test')]).toEqual([status, 'shop'])
    }
  })

  it.each([
    ['down.test', false],
    ['proof.test', true],
  ])('tell a resolver that is down from a missing record: %s', async (domain, proof) => {
    await claim(domain, { site: 'shop', proof })
    await dns.stop()
    const page = await signedIn(`/domains/${domain}`)
    await press(page, 'Check now')
    await see(page, 'What DNS says now')
    const said = [await page.locator('main').innerText()]
    for (const args of [
      ['verify', domain],
      ['status', domain],
    ]) {
      said.push((await server.cli(['domain', ...args])).output)
    }
    const env = { BASE_HOST: 'host.test' }
    said.push((await server.cli(['doctor'], { env })).output)
    for (const text of said) {
      expect(text).toMatch(/no answer/i)
      expect(text).not.toMatch(/found none|None|no DNS record|has no address/)
    }
    expect(await statusOf(domain)).toBe('dns-unanswered')
    const report = (await server.api('POST', '/admin/verify-dns')).json
    expect(report).toMatchObject({ unverified: 0, routing: { ok: 0, missing: 0 } })
    expect((await server.cli(['domain', 'list'])).stdout).toMatch(/own.test +shop +verified +no answer/)
  })
})
