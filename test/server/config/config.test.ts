import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { parseConfig } from '../../../src/server/config/config.ts'
import { ConfigError } from '../../../src/server/config/variables.ts'

function problemsOf(env) {
  try {
    parseConfig(env)
    return []
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error
    return error.problems
  }
}

describe('the configuration', () => {
  it('needs nothing, and takes an empty variable for an absent one', () => {
    expect(parseConfig({ DATABASE_URL: '', PORT: ' ' })).toMatchObject({
      host: '127.0.0.1',
      baseHost: 'localhost',
      ports: { edge: 3001, control: 8000, ingest: 3002 },
      databaseUrl: undefined,
      cache: { hot: { maxBytes: 48 * 2 ** 20 }, warm: { maxBytes: 10 * 2 ** 30, policy: 'lru' } },
    })
    expect(parseConfig({ DATABASE_URL: 'postgres://127.0.0.1/fenlight' }).cache.hot.maxBytes).toBe(100 * 2 ** 20)
  })

  it('gives PORT to the one role that runs', () => {
    expect(parseConfig({}, 'control').ports.control).toBe(8000)
    expect(parseConfig({ PORT: '9' }, 'control').ports.control).toBe(9)
    expect(parseConfig({ PORT: '9' }, 'edge').ports.edge).toBe(9)
  })

  it.each([
    ['104857600', 104857600],
    ['2MB', 2 * 2 ** 20],
    ['1.5 gib', 1.5 * 2 ** 30],
    ['64k', 65536],
  ])('reads the size %s', (size, bytes) => {
    expect(parseConfig({ HOT_CACHE_SIZE: size }).cache.hot.maxBytes).toBe(bytes)
  })

  it("puts the operator's placement rules before the defaults", () => {
    const { placement } = parseConfig({ CACHE_PLACEMENT: '*.{pdf,psd}=warm; intro.mp4 = hot,warm;' }).cache
    expect(placement.slice(0, 2)).toEqual([
      { glob: '*.{pdf,psd}', tiers: ['warm'] },
      { glob: 'intro.mp4', tiers: ['hot', 'warm'] },
    ])
    expect(placement.length).toBeGreaterThan(2)
  })

  it('names every wrong variable, and shows no secret', () => {
    const wrong = {
      PORT: 'eighty',
      BASE_DOMAIN: 'https://example.com',
      HOT_CACHE_SIZE: 'lots',
      WARM_EVICTION_POLICY: 'random',
      CACHE_ONLY: 'maybe',
      DATABASE_URL: 'mysql://root:hunter2@db/x',
      ADMIN_TOKEN: 'hunter2 hunter2',
      S3_SECRET_ACCESS_KEY: 'hunter2',
      TRUSTED_PROXIES: 'caddy',
    }
    const problems = problemsOf(wrong).join('\n')
    for (const name of Object.keys(wrong)) expect(problems).toContain(name)
    expect(problems).not.toContain('hunter2')
  })

  it('fails only by naming the variable', () => {
    const names =
      'PORT DOMAIN BASE_HOST REDIS_URL HOT_CACHE_SIZE CACHE_PLACEMENT OUTBOUND_ALLOW DNS_SERVERS WORKERS'.split(' ')
    fc.assert(
      fc.property(fc.constantFrom(...names), fc.string(), (name, value) =>
        problemsOf({ [name]: value }).every((problem) => problem.includes(name)),
      ),
      { seed: 3, numRuns: 500 },
    )
  })
})
