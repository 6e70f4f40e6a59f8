import { afterAll, beforeAll, expect, it } from 'vitest'
import { runCli, startFenlight, tarOf } from '../support/fenlight.ts'
import { tempFolder } from '../support/temp.ts'

let cdn
beforeAll(async () => {
  cdn = await startFenlight()
})
afterAll(() => cdn?.stop())

const pages = { 'index.html': 'home', 'team/plan.html': 'secret' }

it.each([
  ['misspelt', '_headers', '/team/*\n  BasicAuth: ann:sesame'],
  ['misnamed', '_headers.txt', '/team/*\n  Basic-Auth: ann:sesame'],
])('shuts the pages of a %s guard, reports it, and shows its password to nobody', async (site, file, text) => {
  const dir = tempFolder({ ...pages, [file]: text })
  const [checked, deployed] = await Promise.all([
    runCli(['check', dir]),
    cdn.cli(['deploy', '--path', dir, '--site', site, '--server', `http://localhost:${cdn.ports.control}`]),
  ])
  expect(checked).toMatchObject({ code: 1, stdout: expect.stringMatching(`^${file}:\\d: error`) })
  expect(deployed).toMatchObject({ code: 0, stderr: expect.stringContaining('nobody can open') })
  const answers = await Promise.all(['/', '/team/plan', `/${file}`].map((path) => cdn.visit(site, path)))
  expect(answers.map(({ status }) => status)).toEqual([200, 401, file === '_headers' ? 404 : 401])
  const seen = [checked.output, deployed.output, answers.map(({ headers, text }) => [headers, text])]
  expect(JSON.stringify(seen)).not.toContain('sesame')
})

it('refuses a guard with no path, and keeps the live deploy', async () => {
  await cdn.deploy('pathless', { 'index.html': 'before' })
  const files = { ...pages, _headers: 'Basic-Auth: ann:sesame\n/team/*' }
  const refused = await cdn.api('PUT', '/sites/pathless', await tarOf(files))
  expect(refused).toMatchObject({ status: 400, json: { message: expect.stringMatching(/^_headers:1: .*no path/) } })
  expect((await cdn.visit('pathless')).text).toBe('before')
  expect(await runCli(['check', tempFolder(files)])).toMatchObject({ code: 1 })
})

it('neither keeps nor sends the password of a misspelt settings header', async () => {
  await cdn.deploy('settings', pages)
  const headers = [{ name: 'BasicAuth', value: 'ann:sesame', path: '/team/*' }]
  const changed = await cdn.api('PATCH', '/sites/settings/settings', { headers })
  expect(changed.json.warnings).toMatchObject([{ file: 'settings' }])
  expect((await cdn.api('GET', '/sites/settings/deploys')).text).not.toContain('sesame')
  expect((await cdn.visit('settings', '/team/plan')).status).toBe(401)
})
