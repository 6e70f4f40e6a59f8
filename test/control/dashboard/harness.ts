import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { createDashboard } from '../../../src/control/dashboard/dashboard.ts'
import { ADMIN_TOKEN, ROOT } from '../../support/fenlight.ts'
import { send } from '../../support/http.ts'

export const originOf = (server) => `http://localhost:${server.ports.control}`

/** A fresh browser profile. `faults` collects script errors and whatever the dashboard's policy had to block. */
export async function openTab(browser, server, options = {}) {
  const context = await browser.newContext({ baseURL: originOf(server), ...options })
  // These only bound a hang, on a machine that may be busy.
  context.setDefaultTimeout(90_000)
  const page = await context.newPage()
  const faults = []
  const note = (text) => page.url().startsWith(originOf(server)) && faults.push(text)
  page.on('pageerror', (error) => note(error.message))
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && note(message.text()))
  page.on('dialog', (dialog) => {
    note(`${dialog.type()} ${dialog.message()}`)
    return dialog.dismiss()
  })
  return Object.assign(page, { faults })
}

/** Like `openTab`, for one test, which fails if there were faults. */
export async function testTab(browser, server, options) {
  const page = await openTab(browser, server, options)
  onTestFinished(async () => {
    await page.context().close()
    expect(page.faults).toEqual([])
  })
  return page
}

export const press = (page, name) => page.getByRole('button', { name, exact: true }).click()
export async function follow(page, name) {
  await page.getByRole('link', { name, exact: true }).first().click()
  await page.waitForLoadState()
}
export const see = (page, text) => page.getByText(text).filter({ visible: true }).first().waitFor()

/** Presses a button that asks first, and then the button of the same name in the dialog. */
export async function confirm(page, name, fill = async () => {}) {
  await page.getByRole('button', { name, exact: true }).first().click()
  const dialog = page.getByRole('dialog')
  await fill(dialog)
  await press(dialog, name)
}

export async function signInAsOperator(page, { name = '', password = ADMIN_TOKEN } = {}) {
  await page.goto('/')
  await page.getByLabel('Name').fill(name)
  await page.getByLabel('Password or admin token').fill(password)
  await press(page, 'Sign in as operator')
  await page.getByRole('heading', { name: 'Sites', exact: true }).waitFor()
}

/** Goes as far as the PDS's question whether to allow it. */
export async function beginAsOwner(page, account) {
  await page.goto('/')
  const sharesDomain = new URL(page.url()).hostname === new URL(account.pds.url).hostname
  await page.getByLabel('Your handle').fill(account.handle)
  await press(page, 'Continue')
  if (sharesDomain) await page.goto(await page.locator('code').textContent())
  await page.locator('input[name=password]').fill(account.password)
  await press(page, 'Sign in')
}

export async function signInAsOwner(page, account) {
  await beginAsOwner(page, account)
  await press(page, 'Authorize')
  await page.getByRole('heading', { name: 'Sites', exact: true }).waitFor()
}

/** Waits until the page has its scripts, and will not load itself again. */
export const settled = (page) =>
  page.waitForFunction(() => document.readyState === 'complete' && !document.querySelector('[data-pending]'))

export async function choose(page, path, label = 'Choose a folder') {
  // Chromium opens no folder for a tab in the background.
  await page.bringToFront()
  await settled(page)
  await page.getByLabel(label).setInputFiles(path)
}

/** Drops a file or a folder on the page. */
export async function drop(page, path) {
  await settled(page)
  const devtools = await page.context().newCDPSession(page)
  const data = { items: [], files: [path], dragOperationsMask: 1 }
  for (const type of ['dragEnter', 'dragOver', 'drop']) {
    await devtools.send('Input.dispatchDragEvent', { type, x: 600, y: 400, data })
  }
}

/** Chooses a folder or an archive, and waits for the page that follows. */
export async function upload(page, path, label = 'Choose a folder') {
  await page.getByLabel(label).waitFor({ state: 'attached' })
  await settled(page)
  await Promise.all([page.waitForEvent('load'), choose(page, path, label)])
  await settled(page)
}

/** Requests as a browser with this cookie would make them from the dashboard's own pages. */
export function client(server, cookie, origin = originOf(server)) {
  const request = (method, path, body, headers) => {
    const all = { host: new URL(origin).host, origin, cookie, ...headers }
    return send(server.ports.control, path, {
      method,
      body,
      headers: Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)),
    })
  }
  return {
    cookie,
    request,
    get: (path, headers) => request('GET', path, undefined, { accept: 'text/html', ...headers }),
    post: (path, fields = {}, headers = {}) => request('POST', path, String(new URLSearchParams(fields)), headers),
  }
}

export async function clientOfTab(server, page) {
  const { name, value } = (await page.context().cookies()).find((cookie) => cookie.name.startsWith('fenlight-session'))
  return client(server, `${name}=${value}`)
}

export async function operatorClient(server, fields = { password: ADMIN_TOKEN }, origin = undefined) {
  const { status, headers } = await client(server, undefined, origin).post('/sign-in/operator', fields)
  expect(status).toBe(303)
  return { ...client(server, headers['set-cookie'][0].split(';')[0], origin), setCookie: headers['set-cookie'][0] }
}

/** What axe finds on the page, of any severity. */
export async function accessibilityFaults(page) {
  const path = createRequire(new URL('../../services/', import.meta.url)).resolve('axe-core/axe.min.js')
  await page.evaluate(readFileSync(path, 'utf8'))
  const { violations } = await page.evaluate(() => globalThis.axe.run({ resultTypes: ['violations'] }))
  return violations.map(({ id, impact, nodes }) => `${id} (${impact}) at ${page.url()}: ${nodes[0].html}`)
}

/** Every route that the dashboard has behind sign-in, so that a new one is tested without being listed. */
export function privateRoutes(values) {
  const { open } = createDashboard({ instance: { url: new URL('http://localhost') } }, join(ROOT, 'assets'))
  return open.routes
    .filter(({ method, path }) => method !== 'ALL' && !/\*|^\/(assets|sign-in|oauth|jwks|\.well-known)/.test(path))
    .filter(({ method, path }) => !(method === 'POST' && ['/', '/new'].includes(path)))
    .map(({ method, path }) => ({ method, path: path.replace(/:(\w+)/g, (_, name) => values[name]) }))
}
