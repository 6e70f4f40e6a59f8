import { expect, it } from 'vitest'
import { TrustedProxies } from '../../src/net/forwarded.ts'

const request = (remoteAddress, headers) => ({ socket: { remoteAddress }, headers })

it.each([
  [[], '127.0.0.1', 'http'],
  [['loopback'], '::ffff:127.0.0.1', 'https'],
  [['private'], '172.18.0.2', 'https'],
  [['private'], '203.0.113.9', 'http'],
  [['2001:db8::/32'], '2001:db8::1', 'https'],
])('trusting %j, X-Forwarded-Proto from %s gives %s', (trusted, peer, scheme) => {
  expect(new TrustedProxies(trusted).schemeOf(request(peer, { 'x-forwarded-proto': 'https' }))).toBe(scheme)
})

it.each([
  ['203.0.113.9', '198.51.100.1', '203.0.113.9'],
  ['10.0.0.1', '198.51.100.1, 203.0.113.9, 10.0.0.2', '203.0.113.9'],
  ['10.0.0.1', 'nonsense', '10.0.0.1'],
  ['::ffff:10.0.0.1', undefined, '10.0.0.1'],
])('the client behind %s with X-Forwarded-For %j is %s', (peer, chain, client) => {
  expect(new TrustedProxies(['private']).clientOf(request(peer, { 'x-forwarded-for': chain }))).toBe(client)
})
