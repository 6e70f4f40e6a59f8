import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Hono } from 'hono'
import { describe, expect, it } from 'vitest'
import { Cookies } from '../../../src/control/dashboard/auth/cookies.ts'
import { guardPages } from '../../../src/control/dashboard/auth/guards.ts'
import { createDashboard } from '../../../src/control/dashboard/dashboard.ts'
import { ROOT } from '../../support/fenlight.ts'

const url = new URL('https://example.com')
const assets = join(ROOT, 'assets')
// No stores: a page that was reached without a session would fail with a 500.
const services = { instance: { name: 'Example', url }, cookies: new Cookies(url) }

/** All that can be reached without signing in. */
const PUBLIC = [
  'GET /.well-known/atproto-did',
  'GET /jwks.json',
  'GET /oauth-client-metadata.json',
  'GET /oauth/callback',
  'GET /sign-in',
  'GET /sign-in/*',
  'POST /sign-in/operator',
  'POST /sign-in/owner',
  ...readdirSync(assets).map((name) => `GET /assets/${name}`),
]

describe('every route of the dashboard', () => {
  const { open } = createDashboard(services, assets)
  const routes = [...new Set(open.routes.map(({ method, path }) => `${method} ${path}`))]
  const guarded = routes.filter((route) => !PUBLIC.includes(route))

  function request(route, origin) {
    const [method, path] = route.replace(/:\w+|\*/g, 'x').split(' ')
    return open.request(url.origin + path, { method: method === 'ALL' ? 'POST' : method, headers: { origin } })
  }
  // These entries are middleware over the public routes.
  const isPublicSection = (route) => /^ALL \/(assets|sign-in|oauth)\/\*$/.test(route)

  it('is found by this test', () => {
    expect(routes).toEqual(expect.arrayContaining([...PUBLIC, 'GET /', 'POST /sites/:name/delete', 'GET /admin/logs']))
  })

  it.each(guarded.filter((route) => !isPublicSection(route)))(
    'is guarded, unless listed as public: %s',
    async (route) => {
      const { status, headers } = await request(route, url.origin)
      expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'/)
      if (route.startsWith('GET')) {
        expect([status, headers.get('location').split('?')[0]]).toEqual([302, '/sign-in'])
      } else {
        expect([status, (await request(route, 'https://blog.example.com')).status]).toEqual([401, 403])
      }
    },
  )

  it.each(['/api/sites', '/xrpc/place.wisp.v2.site.getList', '/health', '/unknown'])(
    'leaves %s alone',
    async (path) => {
      const { status, headers } = await request(`GET ${path}`, url.origin)
      expect([status, headers.get('content-security-policy')]).toEqual([404, null])
    },
  )
})

it.each([
  ['/billing', '/billing'],
  ['/billing/:year/invoices', '/billing/2026/invoices'],
  ['/:anything', '/billing'],
])('guards a new page at %s, which no list names', async (pattern, path) => {
  const pages = new Hono().get(pattern, (c) => c.text('private'))
  const { headers } = await guardPages(services, pages, new Hono()).request(path)
  expect(headers.get('location')).toBe(`/sign-in?next=${encodeURIComponent(path)}`)
})
