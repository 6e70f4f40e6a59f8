import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { operatorClient } from '../control/dashboard/harness.ts'
import { startFenlight } from '../support/fenlight.ts'
import { tempFolder } from '../support/temp.ts'

describe('repeated deploys', () => {
  let cdn
  beforeAll(async () => {
    cdn = await startFenlight({ env: { KEEP_DEPLOYS: '4' } })
  })
  afterAll(() => cdn?.stop())

  /** The pages are of one length, so that sizes tell nothing. */
  async function deployAll(site, ...pages) {
    const answers = []
    for (const page of pages) answers.push(await cdn.deploy(site, { 'index.html': page.padEnd(8) }))
    return answers
  }
  const rollBack = async (site, deploy) => (await cdn.api('POST', `/sites/${site}/rollback`, { deploy })).json
  const home = async (site) => (await cdn.visit(site)).text.trim()

  it('are told apart, and skipped by a rollback', async () => {
    const [good, bad, again] = await deployAll('skip', 'good', 'bad', 'bad')
    expect([good.unchanged, bad.unchanged, again.unchanged]).toEqual([false, false, true])
    const answer = { deploy: good.deploy, previous: again.deploy, skipped: 1, unchanged: false, warnings: [] }
    expect(await rollBack('skip')).toMatchObject(answer)
    expect(await home('skip')).toBe('good')
  })

  it('differ by a path, a rule or a setting alone', async () => {
    const steps = [
      [{ 'a.txt': 'x', _redirects: '/a /b' }],
      [{ 'b.txt': 'x', _redirects: '/a /b' }],
      [{ 'b.txt': 'x', _redirects: '/a /c' }],
      [{ 'b.txt': 'x', _redirects: '/a /c' }, '?settings={"cleanUrls":false}'],
    ]
    for (const step of steps) expect((await cdn.deploy('parts', ...step)).unchanged).toBe(false)
    expect((await cdn.deploy('parts', { _redirects: '/a /c', 'b.txt': 'x' })).unchanged).toBe(true)
  })

  it('push out no different deploy, and do not bring back one that was rolled back', async () => {
    await deployAll('kept', 'first', 'good', 'broken')
    await rollBack('kept')
    await deployAll('kept', ...Array(10).fill('bad'))
    expect((await cdn.api('GET', '/sites/kept/deploys')).json.deploys).toHaveLength(5)
    for (const page of ['good', 'first']) {
      await rollBack('kept')
      expect(await home('kept')).toBe(page)
    }
  })

  it('leave nothing to roll back to, even when they replaced each other', async () => {
    const [first] = await deployAll('same', 'one', 'one')
    await cdn.api('POST', '/sites/same/promote', { deploy: first.deploy })
    expect(await rollBack('same')).toEqual({ error: 'Conflict', message: expect.stringMatching(/the same files/) })
  })

  it('are named by the command line', async () => {
    const [good, bad] = await deployAll('told', 'good', 'bad')
    const said = async (...args) => (await cdn.cli([...args, '--site', 'told'])).stderr
    expect(await said('deploy', '-p', tempFolder({ 'index.html': 'bad'.padEnd(8) }))).toMatch(/Nothing changed/)
    expect(await said('rollback')).toMatch(new RegExp(`${good.deploy} is live. It replaces \\w+. Skipped 1 deploy`))
    expect(await said('rollback', good.deploy)).toMatch(/is live already. Nothing changed/)
    expect(await said('rollback', bad.deploy)).not.toMatch(/Nothing changed/)
  })

  it('are named by the dashboard', async () => {
    const [, bad] = await deployAll('shown', 'good', 'bad', 'bad')
    const browser = await operatorClient(cdn)
    const said = async (path) => (await browser.get((await browser.post(path)).headers.location)).text
    expect(await said(`/sites/shown/deploys/${bad.deploy}/activate`)).toMatch(/Nothing changed.*Undo last change/s)
    expect(await said('/sites/shown/rollback')).toMatch(`It replaces ${bad.deploy}`)
    expect(await home('shown')).toBe('good')
  })
})
