import fc from 'fast-check'
import { expect, it } from 'vitest'
import { isHostname } from '../../src/site/host.ts'
import { checkClaimable, parseDomainName } from '../../src/site/names.ts'
import { Refusal } from '../../src/site/refusal.ts'

const BASE = 'host.example'

function claimable(typed) {
  const name = parseDomainName(typed, BASE)
  checkClaimable(name)
  return name
}

it.each([
  ['blog', 'blog'],
  ['Blog.HOST.example.', 'blog'],
  [' WWW.Example.org ', 'www.example.org'],
  ['Bücher.example.', 'xn--bcher-kva.example'],
  ['xn--bcher-kva.example', 'xn--bcher-kva.example'],
  ['例え。jp', 'xn--r8jz45g.jp'],
  ['shop.co.uk', 'shop.co.uk'],
  ['nothost.example', 'nothost.example'],
])('stores %j as %s', (typed, name) => {
  expect(claimable(typed)).toBe(name)
})

it.each([
  ['192.0.2.1', 'IP address'],
  ['192.0.2.1:8080', 'IP address'],
  ['0xc0.0.2.1', 'IP address'],
  ['[2001:db8::1]', 'IP address'],
  ['co.uk', 'public suffix'],
  ['github.io', 'public suffix'],
  ['com.', 'public suffix'],
  ['host.example', 'is the base host'],
  ['a.blog.host.example', 'under the base host'],
  ['https://Shop.example.org/cart?x=1', 'Use the name alone: shop.example.org'],
  ['example.org\\x', 'Use the name alone: example.org'],
  ['*.example.org', 'wildcard'],
  ['exa\tmple.org', 'not a domain name'],
  ['%65xample.org', 'not a domain name'],
  ['a..org', 'not a domain name'],
  ['-blog', 'not a domain name'],
  [`${'a'.repeat(64)}.org`, 'not a domain name'],
  ['', 'not a domain name'],
  ['ab', '3 to 63'],
  ['a--b', 'two in a row'],
  ['www', 'reserved'],
  ['sites.host.example', 'reserved'],
])('refuses %j: %s', (typed, reason) => {
  expect(() => claimable(typed)).toThrow(reason)
})

it('gives any text a refusal, or a name that reads back as itself', () => {
  const unit = fc.constantFrom(...'aB1-..ü。ß/:%* \0', 'xn--', '.org', `.${BASE}`)
  const holds = (typed) => {
    let name
    try {
      name = claimable(typed)
    } catch (error) {
      return error instanceof Refusal
    }
    return isHostname(name) && claimable(name) === name
  }
  fc.assert(fc.property(fc.string({ unit, maxLength: 7 }), holds), { seed: 4, numRuns: 3000 })
})
