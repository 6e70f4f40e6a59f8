import fc from 'fast-check'
import { expect, it } from 'vitest'
import { isListed, isPublicAddress, parseAllowList } from '../../src/net/address-guard.ts'

it.each(['93.184.216.34', '172.32.0.1', '2606:4700::1111', '::ffff:93.184.216.34', '64:ff9b::5db8:d822'])(
  'passes %s',
  (address) => {
    expect(isPublicAddress(address)).toBe(true)
  },
)

it.each([
  ...['0.0.0.0', '0.1.2.3', '127.8.8.8', '10.0.0.1', '172.31.0.1', '192.168.1.1', '169.254.1.1', '100.64.0.1'],
  ...['192.0.0.8', '198.18.0.1', '224.0.0.1', '240.0.0.1', '255.255.255.255'],
  ...['::', '::1', 'fe80::1', 'fe80::1%eth0', 'fd00::1', 'fec0::1', 'ff02::1', '2001:db8::1', '2001::1', '4000::1'],
  ...['::7f00:1', '::ffff:0:7f00:1', '64:ff9b:1::5db8:d822', 'example.com', '2130706433', ''],
])('stops %j', (address) => {
  expect(isPublicAddress(address)).toBe(false)
})

it('checks an embedded IPv4 address as itself', () => {
  const property = fc.property(fc.ipV4(), (address) => {
    const groups = Buffer.from(address.split('.').map(Number)).toString('hex').replace(/^..../, '$&:')
    for (const form of [
      `::ffff:${address}`,
      `::ffff:${groups}`,
      `64:ff9b::${groups}`,
      `2002:${groups}::1`,
      `2606:4700::5efe:${groups}`,
    ]) {
      expect(isPublicAddress(form), form).toBe(isPublicAddress(address))
    }
  })
  fc.assert(property, { seed: 7, numRuns: 300 })
})

it.each([
  ['pds.internal', 1234, true],
  ['PDS.internal.', 80, true],
  ['a.pds.internal', 80, false],
  ['10.0.0.1', 80, true],
  ['::ffff:a00:1', 80, true],
  ['10.0.0.1', 81, false],
  ['[0:0::1]', 3000, true],
  ['xn--bcher-kva.lan', 443, true],
])('finds %s port %i in a list: %s', (host, port, listed) => {
  expect(isListed(parseAllowList(' pds.Internal, 10.0.0.1:80,[::1]:3000,bücher.lan,'), host, port)).toBe(listed)
})

it.each(['http://a', 'a/b', '10.0.0.0/8', '::1', 'a:0', 'a:65536', 'a:', '*.lan', 'a b', '[zz]'])(
  'names the bad entry %s',
  (entry) => {
    expect(() => parseAllowList(`fine,${entry}`)).toThrow(`"${entry}" is not a host`)
  },
)
