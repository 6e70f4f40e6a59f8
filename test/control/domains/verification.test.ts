import postgres from 'postgres'
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { BASE, NEEDS, ownerOn, useCluster } from './cluster.ts'

describe.skipIf(lacks(NEEDS))('verification', () => {
  const cluster = useCluster()
  let server
  let ann
  let bob
  beforeAll(async () => {
    server = await cluster.start()
    ann = await ownerOn(server, 'ann')
    bob = await ownerOn(server, 'bob')
    await Promise.all([ann.deploy('home', 'Ann'), bob.deploy('home', 'Bob')])
  })

  const publishTxt = (domain, ...txt) => cluster.dns.set({ [`_wisp.${domain}`]: { txt } })
  async function verifiedForAnn(domain) {
    await ann.claim(domain, { site: 'home' })
    await publishTxt(domain, ann.did)
    expect((await ann.verify(domain)).verified).toBe(true)
  }
  function database() {
    const sql = postgres(cluster.env.DATABASE_URL)
    onTestFinished(() => sql.end())
    return sql
  }
  const endGrace = (name) =>
    database()`update domains set failing_since = now() - interval '1 hour' where name = ${name}`

  it('names the records as wisp.place does', async () => {
    const { json } = await server.api('PUT', '/domains/example.dev?did=did:plc:abc123')
    expect(json.dns).toEqual({
      id: '02b2abd715eb1f5a',
      txtName: '_wisp.example.dev',
      txtValue: 'did:plc:abc123',
      cnameTarget: `02b2abd715eb1f5a.dns.${BASE}`,
    })
  })

  it('says what it found and what it expected', async () => {
    const { dns } = (await ann.claim('a.test', { site: 'home' })).json
    await cluster.dns.set({ '_wisp.a.test': { txt: `did=${ann.did}` }, 'a.test': { cname: 'old-host.test' } })
    const { verified, check } = await ann.verify('a.test')
    expect(verified).toBe(false)
    expect(check).toEqual({
      txtFound: [`did=${ann.did}`],
      cnameFound: 'old-host.test',
      error: `Expected a TXT record at _wisp.a.test with the value "${ann.did}", and found "did=${ann.did}"`,
      warning: expect.stringContaining(`Expected a CNAME record to ${dns.cnameTarget}`),
    })
    expect((await server.visit('a.test')).status).toBe(404)

    // The comma splits the record into two strings, which count as one.
    await cluster.dns.set({ '_wisp.a.test': { txt: ['other', 'did:plc,:ann'] }, 'a.test': { cname: dns.cnameTarget } })
    expect((await ann.verify('a.test')).check).toEqual({ txtFound: expect.any(Array), cnameFound: dns.cnameTarget })
    expect((await server.visit('a.test')).text).toBe('Ann')
  })

  it("takes this server's addresses for a CNAME, as an apex needs", async () => {
    const { dns } = (await ann.claim('apex.test')).json
    await cluster.dns.set({ 'apex.test': { a: '127.0.0.1' }, [dns.cnameTarget]: { a: '127.0.0.1' } })
    expect((await ann.verify('apex.test')).check).not.toHaveProperty('warning')
  })

  it('lets no unverified claim block the true owner', async () => {
    await bob.claim('wanted.test', { site: 'home' })
    await verifiedForAnn('wanted.test')
    expect((await bob.verify('wanted.test')).verified).toBe(false)
    await publishTxt('wanted.test', ann.did, bob.did)
    expect((await bob.verify('wanted.test')).check.error).toBe('Another owner holds wanted.test')
    expect((await server.visit('wanted.test')).text).toBe('Ann')
  })

  it('hands a domain over as soon as its record names another owner', async () => {
    await verifiedForAnn('sold.test')
    expect((await bob.claim('sold.test')).status).toBe(409)
    await publishTxt('sold.test', bob.did)
    await bob.claim('sold.test', { site: 'home' })
    expect((await bob.verify('sold.test')).verified).toBe(true)
    expect((await ann.status('sold.test')).verified).toBe(false)
    expect((await server.visit('sold.test')).text).toBe('Bob')
  })

  it('unverifies a domain whose record stays gone, and never for a time-out', async () => {
    await verifiedForAnn('gone.test')
    await cluster.dns.set({})
    for (let check = 0; check < 4; check++) expect((await ann.verify('gone.test')).verified).toBe(true)
    await endGrace('gone.test')
    cluster.dns.freeze()
    expect(await ann.verify('gone.test')).toMatchObject({
      verified: true,
      checkError: expect.stringMatching(/ETIMEOUT/),
    })
    expect((await server.visit('gone.test')).text).toBe('Ann')

    await cluster.dns.set({})
    expect((await ann.verify('gone.test')).verified).toBe(false)
    expect((await server.visit('gone.test')).status).toBe(404)
    expect((await ann.api('GET', '/audit')).json.entries[0]).toMatchObject({ action: 'domain.lapse', actor: 'dns' })
  })

  it('forgets earlier failures once the record is back', async () => {
    await verifiedForAnn('blip.test')
    await cluster.dns.set({})
    for (let check = 0; check < 3; check++) await ann.verify('blip.test')
    await endGrace('blip.test')
    await verifiedForAnn('blip.test')
    await cluster.dns.set({})
    expect((await ann.verify('blip.test')).verified).toBe(true)
  })

  it("checks all domains at the operator's word, and leaves the operator's own alone", async () => {
    await bob.claim('own.test')
    await server.api('PUT', '/domains/own.test')
    await bob.claim('swept.test')
    await cluster.dns.set({ '_wisp.swept.test': { txt: bob.did }, '_wisp.own.test': { txt: bob.did } })
    expect((await bob.api('POST', '/admin/verify-dns')).status).toBe(403)
    expect((await server.api('POST', '/admin/verify-dns')).json).toMatchObject({ unanswered: 0 })
    expect((await bob.status('swept.test')).verified).toBe(true)
    expect((await server.api('GET', '/domains/own.test')).json.verified).toBe(true)
  })

  it('checks on a schedule, in one process of all', async () => {
    const sql = database()
    await sql`insert into schedules values ('Checking domains', now() + interval '1 day')`
    const workers = await Promise.all([1, 2].map(() => cluster.start('control', { DNS_CHECK_INTERVAL: '0.5' })))
    await bob.claim('later.test')
    await publishTxt('later.test', bob.did)
    // Both workers find the round due at once, and the trigger keeps a next one from ever being so.
    await sql`update schedules set started_at = now() - interval '1 day' where task = 'Checking domains'; 
      create function postpone() returns trigger language plpgsql
        as 'begin new.started_at = now() + interval ''1 day''; return new; end';
      create trigger postpone before update on schedules for each row execute function postpone()`.simple()
    await Promise.any(workers.map((worker) => worker.waitFor(/Checked domains/)))
    await Promise.all(workers.map((worker) => worker.stop()))
    expect((await bob.status('later.test')).verified).toBe(true)
    expect(cluster.dns.txtQueries('_wisp.later.test')).toBe(1)
  })
})
