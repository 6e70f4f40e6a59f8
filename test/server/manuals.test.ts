import { execFileSync, spawn } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../support/binaries.ts'
import { CHROMIUM, launchBrowser } from '../support/browser.ts'
import { startFenlight } from '../support/fenlight.ts'

const PYTHON = '/usr/share/doc/python3.11/html'
const POSTGRESQL = '/usr/share/doc/postgresql-doc-15/html'

describe.skipIf(lacks({ [PYTHON]: 'python3.11-doc', [POSTGRESQL]: 'postgresql-doc-15' }))(
  'real sites, with 2 MB of memory',
  () => {
    let cdn
    beforeAll(async () => {
      cdn = await startFenlight({ env: { HOT_CACHE_SIZE: '2MB' } })
      // Debian links the manual's jQuery from outside its folder, hence -h.
      const uploaded = await cdn.api('PUT', '/sites/python', spawn('tar', ['-chf', '-', '-C', PYTHON, '.']).stdout)
      expect(uploaded.json.warnings).toEqual([])
      expect((await cdn.cli(['deploy', '--path', POSTGRESQL, '--site', 'postgresql'])).code).toBe(0)
    })
    afterAll(() => cdn?.stop())

    it.each([
      ['python', PYTHON],
      ['postgresql', POSTGRESQL],
    ])('the %s manual comes back byte for byte', async (site, folder) => {
      const paths = execFileSync('find', ['-L', '.', '-type', 'f', '-printf', '%P\\n'], { cwd: folder })
        .toString()
        .trim()
        .split('\n')
      const differing = []
      for (const [index, path] of paths.entries()) {
        const headers = { 'accept-encoding': ['br', 'gzip', 'identity'][index % 3] }
        const expected = readFileSync(join(folder, path))
        for (const _ of ['from the cold tier', 'from a cache']) {
          const { bytes } = await cdn.visit(site, `/${encodeURI(path)}`, { headers })
          if (!bytes.equals(expected)) differing.push(path)
        }
      }
      expect(paths.length).toBeGreaterThan(1000)
      expect(differing).toEqual([])
    })

    it.skipIf(lacks(CHROMIUM))('the Python manual is styled, and its search works', async ({ onTestFinished }) => {
      const browser = await launchBrowser()
      onTestFinished(() => browser.close())
      const page = await browser.newPage()
      const failed = []
      page.on('response', (response) => response.status() >= 400 && failed.push(response.url()))
      await page.goto(`http://python.localhost:${cdn.ports.edge}/library`)
      expect(await page.evaluate(() => getComputedStyle(document.querySelector('div.related ul')).listStyleType)).toBe(
        'none',
      )
      await page.goto(`http://python.localhost:${cdn.ports.edge}/search.html?q=zoneinfo`)
      await page.waitForSelector('ul.search a[href*="zoneinfo"]')
      // Debian ships this one page gzipped, under another name.
      expect(failed.filter((url) => !url.includes('changelog'))).toEqual([])
    })
  },
)
