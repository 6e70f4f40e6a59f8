import { beforeAll, describe, expect, it } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { send } from '../../support/http.ts'
import { BASE, NEEDS, ownerOn, useCluster } from './cluster.ts'

describe.skipIf(lacks(NEEDS))('domains', () => {
  const cluster = useCluster()
  let server
  let first
  beforeAll(async () => {
    server = await cluster.start(undefined, { DOMAIN: `panel.${BASE}` })
    first = await server.deploy('blog', { 'index.html': 'Blog' })
    await server.deploy('shop', { 'index.html': 'Shop' })
  })
  const put = (domain, body) => server.api('PUT', `/domains/${domain}`, body)

  it("maps, unmaps and releases the operator's domain, with no proof", async () => {
    const claimed = await put(encodeURIComponent('Bücher.example.'), { site: 'blog' })
    const domain = 'xn--bcher-kva.example'
    expect(claimed.json).toMatchObject({ domain, kind: 'custom', verified: true, url: `https://${domain}/` })
    expect((await server.visit(domain)).text).toBe('Blog')
    expect((await server.visit(claimed.json.dns.cnameTarget)).text).toBe('Blog')
    await put(domain, { site: 'shop' })
    expect((await put(domain)).json.site).toBe('shop')
    expect((await server.visit(domain)).text).toBe('Shop')
    await put(domain, { site: null })
    expect((await server.visit(domain)).status).toBe(404)
    expect((await server.api('DELETE', `/domains/${domain}`)).json).toEqual({ domain, deleted: true })
    expect((await server.api('GET', `/domains/${domain}`)).status).toBe(404)

    const { entries } = (await server.api('GET', '/audit?limit=4')).json
    expect(entries.map(({ action }) => action)).toEqual(['release', 'unmap', 'map', 'claim'].map((v) => `domain.${v}`))
  })

  it.each([
    ['https://example.org/page', {}, 400, 'Use the name alone: example.org'],
    ['co.uk', {}, 400, 'public suffix'],
    [`panel.${BASE}`, {}, 400, 'dashboard and API'],
    ['example.org', { site: 'nope' }, 404, 'no site named nope'],
    ['example.org', { site: '' }, 400, "can't name a site"],
    ['example.org', { sight: 'blog' }, 400, 'sight'],
  ])('refuses %s with %j', async (domain, body, status, message) => {
    expect(await put(domain, body)).toMatchObject({ status, json: { message: expect.stringContaining(message) } })
  })

  it('allows an owner three subdomains, and the operator any number', async () => {
    const ann = await ownerOn(server, 'ann')
    const labels = ['one', 'two', 'three', 'four', 'five']
    const theirs = await Promise.all(labels.map((label) => ann.claim(`ann-${label}`)))
    expect(theirs.map(({ status }) => status).sort()).toEqual([200, 200, 200, 400, 400])
    expect((await ann.claim(theirs.find(({ status }) => status === 200).json.domain)).status).toBe(200)
    expect((await put(`ann-six?did=${ann.did}`)).json.error).toBe('DomainLimitReached')
    for (const label of labels) expect((await put(`own-${label}`)).status).toBe(200)
  })

  it('has one winner among simultaneous claims, and lets only the operator free the name', async () => {
    const rivals = await Promise.all(['r1', 'r2', 'r3', 'r4'].map((name) => ownerOn(server, name)))
    const statuses = (await Promise.all(rivals.map((rival) => rival.claim('prize')))).map(({ status }) => status)
    expect(statuses.toSorted()).toEqual([200, 409, 409, 409])
    const [winner, loser] = [200, 409].map((status) => rivals[statuses.indexOf(status)])
    expect((await loser.api('DELETE', '/domains/prize')).status).toBe(404)
    expect((await loser.api('DELETE', '/admin/domains/prize')).status).toBe(403)
    expect((await server.api('DELETE', '/admin/domains/prize')).json.owners).toEqual([winner.did])
    expect((await loser.claim('prize')).status).toBe(200)
  })

  it('asks proof of everyone but the operator, and of the operator on request', async () => {
    const bob = await ownerOn(server, 'bob')
    expect((await bob.claim('bob.example', { proof: false })).json.verified).toBe(false)
    expect((await put(`bob2.example?did=${bob.did}`)).json.verified).toBe(false)
    expect((await put('careful.example', { proof: true })).json.verified).toBe(false)
    expect((await put('careful.example', { site: 'blog' })).json.verified).toBe(false)
    expect((await put('careful.example', { proof: false })).json).toMatchObject({ verified: true, site: 'blog' })
  })

  it.each(['edge', 'control'])('tells Caddy on %s which names are hosted', async (role) => {
    const ask = (domain) => send(server.ports[role], `/api/domain/registered?domain=${encodeURIComponent(domain)}`)
    const verified = (await put(`${role}.example`, { site: 'blog' })).json
    const pending = (await put(`pending-${role}.example`, { site: 'blog', proof: true })).json
    const own = { registered: true, did: `did:web:${BASE}`, rkey: 'blog' }
    expect((await ask(`Blog.${BASE}`)).json).toEqual({ ...own, type: 'wisp', domain: `blog.${BASE}` })
    expect((await ask(verified.domain)).json).toEqual({
      ...own,
      type: 'custom',
      domain: verified.domain,
      verified: true,
    })

    const hosted = [BASE, `sites.${BASE}`, `panel.${BASE}`, verified.dns.cnameTarget, `${first.deploy}--blog.${BASE}`]
    for (const name of hosted) expect((await ask(name)).status, name).toBe(200)
    const madeUp = ['nobody', 'a.blog', 'x.sites', 'dns', '*', `${'0'.repeat(12)}--blog`, `${first.deploy}--shop`]
    const others = [pending.domain, pending.dns.cnameTarget, `www.${verified.domain}`, '192.0.2.1', '::1', 'a\0.org']
    for (const name of [...madeUp.map((label) => `${label}.${BASE}`), ...others]) {
      expect(await ask(name), name).toMatchObject({ status: 404, json: { registered: false } })
    }
    expect((await ask('')).status).toBe(400)
  })

  it('does it all from the command line', async () => {
    const domain = (...args) => server.cli(['domain', ...args])
    const claimed = await domain('claim', 'cli.example', '--proof')
    expect(claimed.stdout).toMatch(/TXT +_wisp\.cli\.example +did:web:host\.test\nCNAME +cli\.example +\w{16}\.dns\./)
    expect(await domain('verify', 'cli.example')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/found none/),
    })
    await cluster.dns.set({ '_wisp.cli.example': { txt: `did:web:${BASE}` } })
    expect((await domain('verify', '--all')).stdout).toMatch(/: 1 verified/)
    expect((await domain('map', 'cli.example', 'shop')).stdout).toContain('https://cli.example/ serves shop')
    expect((await domain('map', 'typo.example', 'shop')).stderr).toContain('You have not claimed typo.example')
    await domain('unmap', 'cli.example')
    expect((await domain('list')).stdout).toMatch(/^cli\.example +- +verified +no record$/m)
    expect((await domain('release', 'cli.example')).stderr).toContain('Released cli.example')
  })
})
