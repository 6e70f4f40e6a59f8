import { expect, it } from 'vitest'
import { explain } from '../../src/site/explain.ts'
import { compileSite } from '../../src/site/site.ts'
import { build, named, visitOf } from './harness.ts'

async function siteWith(rules) {
  const { files } = (await build(named('team/plan.html'))).site
  return compileSite({ files, settings: {}, rules: { version: 2, redirects: [], headers: [], ...rules } })
}

it('stores no file name with the rules of _redirects and _headers', async () => {
  const { rules } = await build({ _redirects: '/a /b', _headers: '/*\n X-A: 1' })
  expect(rules).toEqual({
    version: 2,
    redirects: [{ line: 1, from: '/a', to: '/b', status: 301 }],
    headers: [{ line: 1, path: '/*', changes: [['x-a', '1']] }],
  })
})

it('names the file that a rule came from', async () => {
  const site = await siteWith({
    redirects: [{ file: 'netlify.toml', line: 7, from: '/a', to: '/b', status: 301 }],
    headers: [{ file: 'netlify.toml', line: 12, path: '/*', changes: [['x-a', '1']] }],
  })
  const { steps } = explain(site, visitOf('/a'))
  expect(steps).toContain('netlify.toml line 7 (/a /b 301) is the first rule that matches.')
  expect(steps).toContain('The headers for /* in netlify.toml line 12 apply.')
})

it('orders rules by their place in the list, whatever their lines', async () => {
  const guard = (role) => ({ from: '/team/*', status: 200, when: { role: [role] } })
  const site = await siteWith({
    redirects: [
      { line: 9, ...guard('staff') },
      { file: 'netlify.toml', line: 2, ...guard('editor') },
    ],
  })
  const statusFor = (role) => explain(site, visitOf('/team/plan', { roles: [role] })).decision.status
  expect(['staff', 'editor', 'guest'].map(statusFor)).toEqual([200, 200, 404])
})

it('reports a guard in the settings at line 0, and locks the file that it missed', async () => {
  const headers = [{ name: 'Basic-Auth', value: 'ann:sesame', path: '/my plan.txt' }]
  const { answer, findings } = await build(named('My Plan.txt'), { headers })
  expect(findings).toContainEqual(expect.objectContaining({ file: 'settings', line: 0, severity: 'error' }))
  expect(answer('/My%20Plan.txt')).toBe('401')
})
