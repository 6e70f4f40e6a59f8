import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { questionAbout } from '../../../src/control/dashboard/upload/question.ts'
import { lacks } from '../../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../../support/browser.ts'
import { startFenlight, tarOf } from '../../support/fenlight.ts'
import { tempFolder } from '../../support/temp.ts'
import { accessibilityFaults, choose, drop, press, see, signInAsOperator, testTab, upload } from './harness.ts'

const bundle = (hash) => ['index.html', ...['a', 'b', 'c'].map((name) => `assets/${name}.${hash}.js`)]

it.each([
  [bundle('3f2a9c1b'), bundle('9b1c2a3f'), undefined],
  [bundle('3f2a9c1b'), ['index.html'], /removes 3 files of 4/],
  [['index.html', 'a.html'], ['index.html'], undefined],
  [['index.html', 'a.html', 'b.html'], ['index.html', 'c.html', 'd.html'], /removes 2 files of 3/],
  [['index.html', 'a.html'], ['a.html'], /^This deploy has no home page/],
  [null, ['a.html'], /no home page/],
  [null, ['a.html', '_redirects'], undefined],
])('asks of replacing %j with %j: %s', async (before, after, reason) => {
  const live = before && { files: new Map(before.map((path) => [path, {}])), settings: {} }
  const question = await questionAbout(new Set(after), live)
  expect(question?.reasons.join()).toEqual(reason && expect.stringMatching(reason))
})

describe.skipIf(lacks(CHROMIUM))('a drop in the browser', () => {
  let browser
  let server
  beforeAll(async () => {
    ;[browser, server] = await Promise.all([launchBrowser(), startFenlight()])
  })
  afterAll(() => Promise.all([browser?.close(), server?.stop()]))

  async function overviewOf(site) {
    await server.deploy(site, { 'index.html': 'Home', 'about.html': 'About', 'style.css': '' })
    const page = await testTab(browser, server)
    await signInAsOperator(page)
    await page.goto(`/sites/${site}`)
    return page
  }
  async function archiveOf(files) {
    const path = join(tempFolder({}), 'site.tar')
    writeFileSync(path, await tarOf(files))
    return path
  }
  const deploysOf = async (site) => (await server.api('GET', `/sites/${site}/deploys`)).json.deploys

  it('asks before a picture replaces the site, and takes Enter and Escape for no', async () => {
    const page = await overviewOf('picture')
    const picture = join(tempFolder({ 'photo.png': 'PNG' }), 'photo.png')
    for (const key of ['Enter', 'Escape']) {
      await drop(page, picture)
      await see(page, 'Replace the live site with 1 file?')
      expect(await page.getByRole('alertdialog').textContent()).toMatch(/removes everything.*no home page/)
      expect(await accessibilityFaults(page)).toEqual([])
      await page.keyboard.press(key)
      await see(page, 'Drop a folder or a zip here')
    }
    expect(await deploysOf('picture')).toHaveLength(1)

    await drop(page, picture)
    await press(page, 'Deploy anyway')
    await see(page, 'Your site is live')
    await see(page, 'This deploy has no home page')
    expect((await server.visit('picture', '/photo.png')).text).toBe('PNG')
  })

  it('asks about an archive once it has arrived', async () => {
    const page = await overviewOf('archive')
    await drop(page, await archiveOf({ 'index.html': 'Other', 'assets/.env': '' }))
    await see(page, 'removes 2 files of 3')
    expect(await deploysOf('archive')).toHaveLength(1)
    await press(page, 'Deploy anyway')
    await see(page, '"!/assets/.env"')
    expect((await server.visit('archive')).text).toBe('Other')
  })

  it('reads the rules of a folder to tell whether it has a home page', async () => {
    const page = await overviewOf('rules')
    const files = { 'about.html': 'About', 'style.css': '' }
    await choose(page, tempFolder({ ...files, _redirects: '/a /b' }))
    await see(page, 'This deploy has no home page')
    await press(page.getByRole('alertdialog'), 'Cancel')
    await see(page, 'Drop a folder or a zip here')
    await upload(page, tempFolder({ ...files, _redirects: '/ /about' }))
    expect((await server.visit('rules')).status).toBe(301)
  })

  it('asks nothing of a preview, leaves out credentials, and names what a build may need', async () => {
    const page = await overviewOf('draft')
    await page.getByLabel('Preview first').check()
    await upload(page, tempFolder({ 'a.txt': '', '.npmrc': '', '.aws/credentials': '', 'assets/node_modules/a/b': '' }))
    await see(page, '"!/assets/node_modules"')
    expect((await deploysOf('draft'))[0]).toMatchObject({
      state: 'preview',
      warnings: [{ file: 'assets/node_modules' }, { file: 'index.html' }],
    })
    await page.goto(`/sites/draft/files?deploy=${(await deploysOf('draft'))[0].deploy}`)
    expect(await page.locator('tbody td:first-child').allTextContents()).toEqual(['a.txt'])
  })

  it('says why a guard with no path is refused', async () => {
    const page = await overviewOf('guard')
    await choose(page, tempFolder({ 'index.html': '', 'about.html': '', _headers: 'Basic-Auth: ann:sesame' }))
    await see(page, /^_headers:1: .*no path/)
    expect(await deploysOf('guard')).toHaveLength(1)
  })
})
