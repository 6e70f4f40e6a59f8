import { afterAll, describe, expect, it } from 'vitest'
import { startNetwork } from '../support/atproto.ts'
import { startFenlight, tarOf } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { operatorClient } from './dashboard/harness.ts'

const network = await startNetwork()
const server = await startFenlight({ env: network.env })
const dashboard = await operatorClient(server)
afterAll(() => server.stop().then(network.stop))

/** Why a request was refused, or 'done'. The dashboard answers in JSON too when no page is asked for. */
const outcomeOf = ({ status, json }) => (status < 400 ? 'done' : `${status} ${json.error} ${json.message}`)
const lastAudit = async () => (await server.api('GET', '/audit?limit=1')).json.entries[0]

describe('the API and the dashboard agree', () => {
  const did = 'did:web:spam.test'

  it.each([
    ['a reason of 1,000 characters', { did, site: 'blog', reason: 'x'.repeat(1000) }, /^done/],
    ["all of an owner's sites", { did, site: '', reason: ' spam ' }, /^done/],
    ['a reason of 1,001 characters', { did, site: 'blog', reason: 'x'.repeat(1001) }, /^400 InvalidRequest reason/],
    ['a blank reason', { did, site: 'blog', reason: ' ' }, /^400 InvalidRequest reason/],
    ['a handle in place of a DID', { did: 'spam.test', site: 'blog', reason: 'spam' }, /^400 InvalidRequest did/],
    ['a bad site name', { did, site: 'a!b', reason: 'spam' }, /^400 InvalidRequest site/],
  ])('on a takedown with %s', async (_, form, expected) => {
    const path = ['/takedowns', form.did, form.site].filter(Boolean).join('/')
    async function addAndLift(add, lift) {
      const added = outcomeOf(await add())
      const listed = (await server.api('GET', '/takedowns')).json.takedowns.map(({ createdAt, ...rest }) => rest)
      return { added, listed, lifted: outcomeOf(await lift()), liftedAgain: outcomeOf(await lift()) }
    }
    const byApi = await addAndLift(
      () => server.api('PUT', path, { reason: form.reason }),
      () => server.api('DELETE', path),
    )
    const byDashboard = await addAndLift(
      () => dashboard.post('/admin/takedowns', form),
      () => dashboard.post('/admin/takedowns/lift', form),
    )
    expect(byDashboard).toEqual(byApi)
    expect(byApi.added).toMatch(expected)
    expect(byApi.listed).toEqual(
      byApi.added === 'done' ? [{ did, site: form.site || null, reason: form.reason.trim() }] : [],
    )
  })

  it('on the longest reason that a form accepts', async () => {
    await server.deploy('listed', { 'index.html': 'Hello' })
    for (const path of ['/admin/takedowns', '/admin/search']) {
      expect((await dashboard.get(path)).text).toMatch(/name="reason"[^>]* maxlength="1000"/)
    }
  })

  it.each([
    ['a name of 64 characters', { name: 'x'.repeat(64) }, /^done/],
    ['a site that does not exist yet', { name: 'ci', site: 'later' }, /^done/],
    ['a name of 65 characters', { name: 'x'.repeat(65) }, /^400 InvalidRequest name: use up to 64/],
    ['no name', { name: '' }, /^400 InvalidRequest name: use up to 64/],
    ['a bad site name', { name: 'ci', site: 'a!b' }, /^400 InvalidRequest .*can't name a site/],
  ])('on a token with %s', async (_, form, expected) => {
    async function createAndRevoke(create, revoke) {
      const created = [outcomeOf(await create()), outcomeOf(await create())]
      const listed = (await server.api('GET', '/tokens')).json.tokens.map(({ name, site }) => ({ name, site }))
      return { created, listed, revoked: listed.length > 0 && [outcomeOf(await revoke()), outcomeOf(await revoke())] }
    }
    const byApi = await createAndRevoke(
      () => server.api('POST', '/tokens', form),
      () => server.api('DELETE', `/tokens/${form.name}`),
    )
    const byDashboard = await createAndRevoke(
      () => dashboard.post('/tokens', { site: '', ...form }),
      () => dashboard.post('/tokens/revoke', { id: form.name }),
    )
    expect(byDashboard).toEqual(byApi)
    expect(byApi.created[0]).toMatch(expected)
    expect(byApi.listed).toEqual(byApi.created[0] === 'done' ? [{ site: null, ...form }] : [])
  })

  // Each row: the API's call, the dashboard's form, and the audit entry or refusal that both must lead to.
  it.each([
    ['POST /rollback', '/rollback', 'site.rollback'],
    ['POST /rollback OLD', '/deploys/OLD/activate', 'site.rollback'],
    ['POST /promote PREVIEW', '/deploys/PREVIEW/activate', 'site.promote'],
    ['POST /promote abcdefabcdef', '/deploys/abcdefabcdef/activate', 'NotFound'],
    ['DELETE /deploys/OLD', '/deploys/OLD/delete', 'deploy.delete'],
    ['DELETE /deploys/LIVE', '/deploys/LIVE/delete', 'Conflict'],
    ['PUT /role-secret', '/settings/role-secret', 'role-secret.set'],
    ['DELETE /role-secret', '/settings/role-secret/remove', 'role-secret.remove'],
    ['DELETE ', '/delete', 'site.delete'],
  ])("on a site's %s", async (call, form, expected) => {
    async function onNewSite(change) {
      await server.api('DELETE', '/sites/blog')
      const ids = {}
      for (const id of ['OLD', 'LIVE', 'PREVIEW']) {
        ids[id] = (await server.deploy('blog', { 'index.html': id }, id === 'PREVIEW' ? '?preview' : '')).deploy
      }
      const { status, json } = await change((text) => text.replace(/OLD|LIVE|PREVIEW/, (id) => ids[id]))
      const { deploys } = (await server.api('GET', '/sites/blog/deploys')).json
      return {
        result: status < 400 ? (await lastAudit()).action : json.error,
        states: deploys?.map(({ state }) => state),
      }
    }
    const byApi = await onNewSite((withIds) => {
      const [method, path, deploy] = withIds(call).split(' ')
      return server.api(method, `/sites/blog${path}`, deploy && { deploy })
    })
    const byDashboard = await onNewSite((withIds) => dashboard.post(`/sites/blog${withIds(form)}`, { confirm: 'blog' }))
    expect(byDashboard).toEqual(byApi)
    expect(byApi.result).toBe(expected)
  })
})

describe('the API and XRPC agree', async () => {
  const alice = await network.createAccount('alice')
  const forAlice = `?did=${alice.did}`
  async function xrpc(name, input) {
    const lxm = `place.wisp.v2.${name}`
    const query = new URLSearchParams({ aud: 'did:web:localhost', lxm })
    const { token } = await alice.call(`com.atproto.server.getServiceAuth?${query}`)
    const headers = { authorization: `Bearer ${token}` }
    return send(server.ports.control, `/xrpc/${lxm}`, {
      method: input ? 'POST' : 'GET',
      headers,
      body: JSON.stringify(input),
    })
  }

  it("on an owner's sites, and on deleting one", async () => {
    for (const name of ['one', 'two']) await server.deploy(name, { 'index.html': name }, forAlice)
    const names = async () => [
      (await server.api('GET', `/sites${forAlice}`)).json.sites.map(({ site }) => site),
      (await xrpc('site.getList')).json.sites.map(({ siteRkey }) => siteRkey),
    ]
    expect(await names()).toEqual(Array(2).fill(['one', 'two']))
    await server.api('DELETE', `/sites/one${forAlice}`)
    await xrpc('site.delete', { siteRkey: 'two' })
    expect(await names()).toEqual([[], []])
  })

  it.each([
    ['missing', /^404/],
    ['a!b', /^400/],
  ])('on deleting the site %s', async (name, expected) => {
    const byApi = outcomeOf(await server.api('DELETE', `/sites/${name}${forAlice}`))
    expect(outcomeOf(await xrpc('site.delete', { siteRkey: name }))).toBe(byApi)
    expect(byApi).toMatch(expected)
  })
})

it.each([
  'POST /tokens',
  'PUT /takedowns/did:web:spam.test',
  'POST /sites/other/rollback',
  'PUT /sites/other/settings',
  'PUT /sites/other/role-secret',
])("refuses a site's token at %s before it reads the body", async (call) => {
  const { token } = (await server.api('POST', '/tokens', { name: 'limited', site: 'blog' })).json
  const { status } = await server.api(...call.split(' '), await tarOf({ 'not.json': '' }), token)
  await server.api('DELETE', '/tokens/limited')
  expect(status).toBe(403)
})
