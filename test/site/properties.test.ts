import { validateHeaderName, validateHeaderValue } from 'node:http'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { decide } from '../../src/site/decide.ts'
import { explain } from '../../src/site/explain.ts'
import { Budget } from '../../src/site/match/budget.ts'
import { matchPattern, parsePattern } from '../../src/site/match/pattern.ts'
import { PatternIndex } from '../../src/site/match/pattern-index.ts'
import { build, named, visitOf } from './harness.ts'

const options = { seed: 20_261_221, numRuns: 300 }
const joined = (pieces, maxLength, separator = '') =>
  fc.array(fc.constantFrom(...pieces), { maxLength }).map((list) => list.join(separator))
const pathOf = (segments, most) =>
  fc.tuple(joined(segments, most, '/'), fc.boolean()).map(([path, slash]) => `/${path}${slash && path ? '/' : ''}`)
const pattern = pathOf(['a', 'b', 'a.b', ':x', ':y', '*', 'a*', '*b', 'a-*.b'], 3)
const path = pathOf(['a', 'b', 'ab', 'a.b', 'a-a.b'], 4)
const hostile = joined([...'/\\.?#&=:@;\t é', '..', '%2F', '%5C', '%2e', '%0D%0A', '%25', 'evil.test', 'go'], 8)

it('refuses no rule file but for a guard with no path, and gives headers that Node accepts', async () => {
  const words = [...'/*!#=:%?\\ \n\r\0é日\ud800', ' /', '\n/*\n', ':a', 'https://', ' 200', ' 302', ' Role=', 'A: ']
  const file = fc.oneof(fc.uint8Array(), joined([...words, 'Basic-Auth: ', '__proto__: ', '\n/* /'], 30))
  const property = fc.asyncProperty(file, file, hostile, async (_redirects, _headers, rest) => {
    const built = await build({ _redirects, _headers }).catch((error) => error)
    if (built instanceof Error) return void expect(built.message).toMatch(/guard but has no path/)
    const { get, rules } = built
    expect(JSON.stringify(rules)).not.toMatch(/(?<!\\)\\u0000/)
    for (const [name, value] of Object.entries(get(`/${rest}`).headers)) {
      validateHeaderName(name)
      validateHeaderValue(name, value)
    }
  })
  await fc.assert(property, options)
})

it('matches as a regular expression would', () => {
  const property = fc.property(pattern, fc.array(path), (text, paths) => {
    const bare = text.replace(/\/$/, '')
    const source = bare.replaceAll('.', '\\.').replaceAll('*', '.*').replace(/:\w/g, '[^/]+')
    const expression = new RegExp(`^${source}$`)
    for (const each of paths) {
      const trimmed = each.replace(/\/$/, '')
      const expected = expression.test(trimmed) || (bare.endsWith('*') && expression.test(`${trimmed}/`))
      expect(matchPattern(parsePattern(text), each) !== null).toBe(expected)
    }
  })
  fc.assert(property, options)
})

it('finds through the index what a plain scan finds, in the same order', () => {
  const property = fc.property(fc.array(pattern, { maxLength: 40, size: 'max' }), path, (texts, asked) => {
    const index = new PatternIndex()
    for (const [at, text] of texts.entries()) index.add(parsePattern(text), at)
    const scanned = [...texts.keys()].filter((at) => matchPattern(parsePattern(texts[at]), asked))
    expect([...index.matches(asked, new Budget())].map(({ value }) => value)).toEqual(scanned)
  })
  fc.assert(property, options)
})

it('never sends a visitor off the site, or a proxy out of its folder', async () => {
  const targets = ['/:splat', '/:splat/x', '//:splat', '/.:splat', '/:q/:splat', '/x?:splat#:q', '/../:q:splat']
  const rulesFor = (to) => ({ _redirects: `/go* q=:q ${to}\n/go* ${to}` })
  const sites = await Promise.all(targets.map((to) => build(rulesFor(to))))
  const proxy = await build(rulesFor('https://api.test/v1/:q:splat 200'))
  const property = fc.property(hostile, hostile, fc.constantFrom('', '/ann/blog'), (rest, query, prefix) => {
    const target = `/go${rest}?q=${query}`
    for (const { get } of sites) {
      const { location = `${prefix}/` } = get(target, { prefix }).headers
      expect(location).toMatch(/^[!-~]+$/)
      expect(new URL(location, 'https://site.test').href).toMatch(new RegExp(`^https://site\\.test${prefix}/`))
    }
    const { url = 'https://api.test/v1/' } = proxy.get(target)
    expect(new URL(url.replace(/%2f|%5c/gi, '/')).href).toMatch(/^https:\/\/api\.test\/v1\//)
  })
  fc.assert(property, options)
})

const rule = fc
  .tuple(pattern, fc.constantFrom('/a', '/b/', '/:splat', '/a/:x', '/:x/'), fc.constantFrom('301', '302!', '200'))
  .map((words) => words.join(' '))

it('never calls a rule hidden by another if some request reaches it', async () => {
  const property = fc.asyncProperty(fc.array(rule), fc.array(path, { minLength: 20 }), async (lines, paths) => {
    const { site, findings } = await build({ _redirects: lines.join('\n') })
    const steps = paths.flatMap((each) => explain(site, visitOf(each)).steps).join('\n')
    for (const { line } of findings) expect(steps).not.toMatch(new RegExp(`line ${line} .* is the first`))
  })
  await fc.assert(property, options)
})

it('calls a decision stable only if nothing but host and path could change it', async () => {
  const extra = fc.constantFrom('', ' Cookie=c', ' Role=r', ' Language=de')
  const line = fc.tuple(fc.constantFrom('', 'http://site.test'), rule, extra).map((parts) => parts.join(''))
  const other = { scheme: 'http', roles: ['r'], headers: { cookie: 'c=1', 'accept-language': 'de' } }
  const property = fc.asyncProperty(fc.array(line, { maxLength: 4 }), path, async (lines, asked) => {
    const { get } = await build({ ...named('a.html', 'b/index.html', 'a.b'), _redirects: lines.join('\n') })
    const decisions = [get(asked), get(`${asked}?q=1`, other)]
    if (decisions.some(({ stable }) => stable)) expect(decisions[0]).toEqual(decisions[1])
  })
  await fc.assert(property, options)
})

it('reads nothing but host and path for a stable decision, under any rules and guards', async () => {
  const origin = fc.constantFrom('', '', 'http://site.test')
  const to = fc.constantFrom('/a 200', '/b/ 301', 'q=:q /a 200!', '/a?x 302!', '/a 200! Country=de', '200! Role=r')
  const line = fc.tuple(origin, pattern, to).map(([origin, from, to]) => `${origin}${from} ${to}`)
  const guard = pattern.map((path) => `${path}\n Basic-Auth: ann:pw`)
  const asked = fc.oneof(path, fc.constantFrom('/A', '/B/'))
  const files = named('a.html', 'b/index.html', 'a.b', '404.html')
  let stableCount = 0
  const rules = [fc.array(line, { maxLength: 3 }), fc.array(guard, { maxLength: 1 })]
  const property = fc.asyncProperty(...rules, asked, async (lines, guards, target) => {
    const { site } = await build({ ...files, _redirects: lines.join('\n'), _headers: guards.join('\n') })
    const read = new Set()
    const visit = new Proxy(visitOf(target), { get: (fields, name) => read.add(name) && fields[name] })
    const decision = decide(site, visit)
    if (!decision.stable) return
    stableCount++
    expect([...read].sort()).toEqual(['host', 'method', 'prefix', 'target'])
    expect(decide(site, visitOf(`${target}?q=1`, { method: 'HEAD' }))).toEqual(decision)
  })
  await fc.assert(property, options)
  expect(stableCount).toBeGreaterThan(50)
})
