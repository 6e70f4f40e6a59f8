import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { acceptedEncodings } from '../../../src/edge/send/encoding.ts'
import { parseRange } from '../../../src/edge/send/range.ts'
import { meaningOfHost, normalizeHost } from '../../../src/site/host.ts'

const seeded = { seed: 20, numRuns: 500 }

describe('Range', () => {
  it.each([
    ['bytes=0-0', { start: 0, end: 0 }],
    ['bytes=3-', { start: 3, end: 9 }],
    ['bytes=-3', { start: 7, end: 9 }],
    ['bytes=-30', { start: 0, end: 9 }],
    ['BYTES=8-99999999999999999999999', { start: 8, end: 9 }],
    ['bytes=10-', 'unsatisfiable'],
    ['bytes=-0', 'unsatisfiable'],
    ['bytes=5-2', undefined],
    ['bytes=-', undefined],
    ['bytes=0-1,3-4', undefined],
    ['items=0-1', undefined],
  ])('reads %s of ten bytes', (header, expected) => {
    expect(parseRange(header, 10)).toEqual(expected)
  })

  it('never gives a range outside the file', () => {
    fc.assert(
      fc.property(fc.stringMatching(/^bytes=[\d, -]{0,8}$/), fc.nat(50), (header, size) => {
        const range = parseRange(header, size)
        return typeof range !== 'object' || (range.start >= 0 && range.start <= range.end && range.end < size)
      }),
      seeded,
    )
  })
})

describe('Accept-Encoding', () => {
  it.each([
    ['gzip, deflate, br, zstd', ['br', 'gzip']],
    ['br;q=0.5, gzip', ['gzip', 'br']],
    ['GZIP ; Q=0.3', ['gzip']],
    ['x-gzip', ['gzip']],
    ['*', ['br', 'gzip']],
    ['br;q=0, *', ['gzip']],
    ['gzip, *;q=0', ['gzip']],
    ['gzip;q=0.5, identity', []],
    ['gzip;q=0.000', []],
    ['gzip;q=soon', []],
    ['', []],
  ])('reads %j', (header, expected) => {
    expect(acceptedEncodings(header)).toEqual(expected)
  })

  it('takes any text', () => {
    fc.assert(
      fc.property(fc.string(), (header) => acceptedEncodings(header).length <= 2),
      seeded,
    )
  })
})

describe('Host', () => {
  it.each([
    ['Blog.Example.COM.:443', { kind: 'domain', name: 'blog' }],
    ['0123456789ab--blog.example.com', { kind: 'domain', name: 'blog', deploy: '0123456789ab' }],
    ['sites.example.com', { kind: 'paths' }],
    ['0123456789abcdef.dns.example.com', { kind: 'dns', id: '0123456789abcdef' }],
    [Buffer.from('Bücher.example').toString('latin1'), { kind: 'domain', name: 'xn--bcher-kva.example' }],
    ['notexample.com', { kind: 'domain', name: 'notexample.com' }],
    ['www.blog.example.com', { kind: 'nothing' }],
    ['x--blog.example.com', { kind: 'nothing' }],
    ['a b.example.org', { kind: 'nothing' }],
    ['example.com', { kind: 'instance' }],
    ['10.0.0.7:3001', { kind: 'instance' }],
    ['[::ffff:10.0.0.7]:3001', { kind: 'instance' }],
    ['edge', { kind: 'instance' }],
    ['', { kind: 'instance' }],
  ])('reads %j', (header, expected) => {
    expect(meaningOfHost(normalizeHost(header), 'example.com')).toEqual(expected)
  })

  it('looks up only well-formed names', () => {
    fc.assert(
      fc.property(fc.oneof(fc.string({ unit: 'binary' }), fc.domain()), (header) => {
        const meaning = meaningOfHost(normalizeHost(header), 'example.com')
        return meaning.kind !== 'domain' || /^[a-z0-9.-]*$/.test(meaning.name)
      }),
      seeded,
    )
  })
})
