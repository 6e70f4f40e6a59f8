import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../../support/browser.ts'
import { startFenlight } from '../../support/fenlight.ts'
import { tempFolder } from '../../support/temp.ts'
import {
  accessibilityFaults,
  choose,
  clientOfTab,
  openTab,
  originOf,
  press,
  privateRoutes,
  see,
  signInAsOperator,
  testTab,
} from './harness.ts'

const MARKUP = `"'><img id=planted src=x onerror=alert(1)>`

describe.skipIf(lacks(CHROMIUM))("the dashboard's pages", () => {
  let browser, server, page, paths
  beforeAll(async () => {
    ;[browser, server] = await Promise.all([launchBrowser(), startFenlight()])
    await server.deploy('blog', { 'index.html': 'One' })
    const files = { 'index.html': 'Two', [MARKUP]: 'x', 'a\u202egnp.exe': 'x', [`${'long'.repeat(50)}.txt`]: 'x' }
    const { deploy } = await server.deploy('blog', { ...files, _redirects: `/a /b\n/c /d ${MARKUP}` })
    await server.api('PATCH', '/sites/blog/settings', { headers: [{ name: 'x-note', value: MARKUP }] })
    await server.api('PUT', '/domains/www.example.test', { site: 'blog', proof: true })
    await server.api('POST', '/tokens', { name: 'ci' })
    await server.api('PUT', '/takedowns/did:web:spam.test', { reason: MARKUP })
    for (const path of ['/', '/a', `/${MARKUP.replaceAll(' ', '/')}`]) await server.visit('blog', path)

    page = await openTab(browser, server)
    await signInAsOperator(page)
    const operator = await clientOfTab(server, page)
    const isCounted = async () => (await operator.get('/sites/blog/traffic')).text.includes('onerror')
    await vi.waitUntil(isCounted, { timeout: 90_000, interval: 200 })
    const query = new URLSearchParams({ url: `/${MARKUP}` })
    paths = privateRoutes({ name: 'blog', id: deploy, domain: 'www.example.test' })
      .filter(({ method, path }) => method === 'GET' && !/^\/sites$|role-secret/.test(path))
      .map(({ path }) => `${path}?${query}`)
      .concat('/sign-in', '/sites/none')
  })
  afterAll(() => Promise.all([browser?.close(), server?.stop()]))

  it.each([
    ['wide and light', 1280, 'light'],
    ['narrow and dark', 360, 'dark'],
  ])('are accessible and fit the window, %s', { timeout: 300_000 }, async (_, width, colorScheme) => {
    await page.setViewportSize({ width, height: 800 })
    await page.emulateMedia({ colorScheme })
    const faults = []
    for (const path of paths) {
      expect((await page.goto(path)).status(), path).toBe(path === '/sites/none' ? 404 : 200)
      faults.push(...(await accessibilityFaults(page)))
      if ((await page.evaluate(() => document.documentElement.scrollWidth)) > width) faults.push(`${path} overflows`)
      if ((await page.locator('#planted').count()) > 0) faults.push(`${path} has planted markup`)
    }
    expect([...faults, ...page.faults]).toEqual([])
  })

  it('show hostile file, site and domain names as text', async () => {
    await page.goto('/sites/blog/files')
    expect(await page.locator('td a').allTextContents()).toEqual(expect.arrayContaining([MARKUP, 'a%E2%80%AEgnp.exe']))
    const showsText = async (text = '<img id=planted') => {
      await see(page, text)
      expect(await page.locator('#planted').count()).toBe(0)
    }
    await page.goto(`/sites/${encodeURIComponent(MARKUP)}`)
    await showsText()
    await page.goto('/new')
    await page.getByLabel('Site name').fill(MARKUP)
    await choose(page, tempFolder({ 'index.html': '' }))
    await showsText()
    await page.goto('/domains')
    await page.getByLabel('Domain', { exact: true }).fill(MARKUP)
    await press(page, 'Add domain')
    await showsText()
    expect(await page.getByLabel('Domain', { exact: true }).inputValue()).toBe(MARKUP)
    await page.goto('/admin/takedowns')
    await showsText()
    await page.goto('/sites/blog/traffic')
    await showsText('<img/id=planted')
    expect(page.faults).toEqual([])
  })

  it('can be worked by keyboard', async () => {
    await page.goto('/tokens')
    await page.keyboard.press('Tab')
    await page.keyboard.press('Enter')
    await page.keyboard.press('Tab')
    await page.keyboard.type('typed')
    await page.keyboard.press('Enter')
    await see(page, 'Copy the token "typed" now')
    await page.getByRole('button', { name: 'Revoke' }).last().focus()
    for (const key of ['Enter', 'Tab', 'Enter']) await page.keyboard.press(key)
    await see(page, 'The token is revoked')
    expect((await server.api('GET', '/tokens')).json.tokens.map(({ name }) => name)).toEqual(['ci'])
  })

  it('take no form, request or frame from a hosted site', async () => {
    const dashboard = originOf(server)
    const { url } = await server.deploy('hostile', {
      'index.html': `<form method=post action=${dashboard}/sites/blog/delete><input name=confirm value=blog><button>Win`,
    })
    const tab = await testTab(browser, server)
    await signInAsOperator(tab)
    // On localhost, unlike a real domain, the site is cross-site. This has the cookie sent to it all the same.
    const [cookie] = await tab.context().cookies()
    await tab.context().addCookies([{ ...cookie, sameSite: 'None', secure: true }])

    await tab.goto(url)
    const read = await tab.evaluate(async (origin) => {
      await fetch(`${origin}/tokens`, {
        method: 'POST',
        mode: 'no-cors',
        credentials: 'include',
        body: 'name=stolen',
      }).catch(() => {})
      const frame = document.body.appendChild(
        Object.assign(document.createElement('iframe'), { src: `${origin}/sign-in` }),
      )
      await new Promise((resolve) => frame.addEventListener('load', resolve))
      return fetch(origin, { credentials: 'include' }).then(
        () => 'read',
        () => 'blocked',
      )
    }, dashboard)
    expect(read).toBe('blocked')
    expect(await tab.frameLocator('iframe').getByLabel('Your handle').count()).toBe(0)

    const [answer] = await Promise.all([tab.waitForResponse(/\/delete$/), press(tab, 'Win')])
    expect(await answer.request().headerValue('cookie')).toContain(cookie.value)
    expect(answer.status()).toBe(403)
    expect((await server.visit('blog')).text).toBe('Two')
    expect(JSON.stringify((await server.api('GET', '/tokens')).json)).not.toContain('stolen')
  })
})
