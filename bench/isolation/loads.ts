import { hash } from 'node:crypto'
import { open } from '../../test/support/http.ts'
import { checkAnswer, succeeded } from '../rig/answers.ts'
import { KIB, MIB, pagePath, redirects, times } from '../rig/content.ts'

const BROWSER = { headers: { 'accept-encoding': 'gzip, br' } }

/** Publishes the same small page under each of `paths`. */
async function deployPaths(server, paths, settings) {
  await server.deploy('seed', { 'index.html': 'page' })
  const files = paths.map((path) => ({ path, hash: hash('sha256', 'page') }))
  return succeeded(server.api('POST', '/sites/site/deploys', { files, settings }))
}

/** Sends `count` requests from `visitors` connections. */
async function crawl(server, { site = 'site', visitors, count, pathOf, status }) {
  let next = 0
  async function visitor() {
    while (next < count) {
      const path = pathOf(next++)
      const response = await server.visit(site, path, BROWSER)
      if (response.status !== status) checkAnswer(path, response, { status })
    }
  }
  await Promise.all(times(visitors, visitor))
}

const refused = (path, makeBody) => async (server) => {
  const { status } = await server.api('POST', `/sites/site/${path}`, makeBody())
  if (status !== 400 && status !== 413) throw new Error(`The API answered ${status}`)
}

const stylesheetOf = (size) => async (server) => {
  const rule = (index) => `.icon-${index}{background:url(/icons/${index}.svg) no-repeat;margin:0 ${index % 9}px}\n`
  await server.deploy('site', {
    'style.css': times(size / 60, rule)
      .join('')
      .slice(0, size),
  })
  const pathOf = () => '/localhost/site/style.css'
  await crawl(server, { site: 'sites', visitors: 20, count: 20, pathOf, status: 200 })
}

/** What one owner or visitor can do to a server. Each is given a new one. */
export const LOADS = {
  'A list of 500,000 empty entries': refused('deploys', () => ({ files: times(500_000, () => ({})) })),
  'The same with 5 million': refused('deploys', () => ({ files: times(5_000_000, () => ({})) })),
  '500,000 bad hashes': refused('missing-blobs', () => ({ hashes: times(500_000, () => 'x') })),

  async '70,000 files deployed four times, then missing and old assets'(server) {
    const script = (edition, index) => `assets/app-${hash('sha256', `${edition} ${index}`).slice(0, 20)}.js`
    for (let edition = 0; edition < 4; edition++) {
      await deployPaths(server, ['index.html', ...times(69_899, pagePath), ...times(100, (at) => script(edition, at))])
      checkAnswer('The home page', await server.visit('site'), { body: 'page' })
    }
    await crawl(server, { visitors: 4, count: 40, pathOf: () => '/favicon.ico', status: 404 })
    await crawl(server, { visitors: 4, count: 300, pathOf: (at) => `/${script(at % 3, at % 100)}`, status: 200 })
  },

  async '2,000 files, each 500 folders deep, with listings on'(server) {
    await deployPaths(
      server,
      times(2000, (index) => `${index}/${'d/'.repeat(499)}f`),
      { directoryListing: true },
    )
    await crawl(server, { visitors: 1, count: 1, pathOf: () => '/missing', status: 404 })
  },

  async '100 visitors list a folder of 20,000 files'(server) {
    await deployPaths(
      server,
      times(20_000, (index) => `${'long-'.repeat(20)}/${index}.html`),
      { directoryListing: true },
    )
    await crawl(server, { visitors: 100, count: 200, pathOf: () => `/${'long-'.repeat(20)}/`, status: 200 })
  },

  '20 visitors fetch 3 MiB of CSS under sites.<base>': stylesheetOf(3 * MIB),
  'The same with 30 MiB': stylesheetOf(30 * MIB),

  async 'A single-page app with 12 KB of headers, and a crawler'(server) {
    const _headers = `/*\n  Content-Security-Policy: ${'x'.repeat(12 * KIB)}\n`
    await server.deploy('site', { 'index.html': 'app', _redirects: '/* /index.html 200', _headers })
    await crawl(server, { visitors: 8, count: 60_000, pathOf: (index) => `/page/${index}`, status: 200 })
  },

  async '50,000 rules and 50,000 header blocks, and the first visit'(server) {
    const _headers = times(50_000, (index) => `/section-${index}/*\n  X-Section: ${index}\n`).join('')
    await server.deploy('site', { 'index.html': 'home', _redirects: redirects(50_000), _headers })
    checkAnswer('The home page', await server.visit('site'), { body: 'home' })
  },

  async '100 visitors ask for long paths that 50,000 rules must be tried on'(server) {
    await server.deploy('site', { _redirects: times(50_000, () => '/*a*b /c\n').join('') })
    await crawl(server, { visitors: 100, count: 500, pathOf: () => `/${'a'.repeat(40)}`, status: 414 })
  },

  async 'A visitor starts 1,000 large downloads, and reads none'(server) {
    await server.deploy('site', { 'film.mp4': Buffer.alloc(40 * MIB) })
    const request = { agent: false, headers: { host: 'site.localhost' } }
    const responses = await Promise.all(times(1000, () => open(server.ports.edge, '/film.mp4', request)))
    const another = await server.visit('site', '/film.mp4', { localAddress: '127.0.0.2' })
    checkAnswer('The film', another, { body: Buffer.alloc(40 * MIB) })
    for (const response of responses) response.destroy()
  },
}
