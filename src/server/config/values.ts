// Parsers for the values of variables and flags. Each throws an Error that says what was expected.
import { isIP } from 'node:net'
import { availableParallelism } from 'node:os'
import { domainToASCII } from 'node:url'
import { isHostname } from '../../site/host.ts'
import { isDid } from '../../site/site-id.ts'
import type { PlacementRule } from '../../storage/placement.ts'

export type Parser<T> = (text: string) => T

function expected(what: string): never {
  throw new Error(`expected ${what}`)
}

export const text: Parser<string> = (value) => value

export const wholeNumber =
  (min: number, max = Number.MAX_SAFE_INTEGER): Parser<number> =>
  (value) => {
    const number = /^\d+$/.test(value) ? Number(value) : Number.NaN
    if (number >= min && number <= max) return number
    return expected(
      max === Number.MAX_SAFE_INTEGER ? `a whole number, ${min} or more` : `a whole number from ${min} to ${max}`,
    )
  }

export const port = wholeNumber(0, 65_535)

export const workerCount: Parser<number> = (value) =>
  value.toLowerCase() === 'auto' ? availableParallelism() : wholeNumber(1, 256)(value)

/** Seconds, as milliseconds. The bound keeps it within what a timer can hold. */
export const seconds: Parser<number> = (value) =>
  /^\d+(\.\d+)?$/.test(value) && Number(value) <= 2_000_000
    ? Number(value) * 1000
    : expected('a number of seconds, up to 2000000')

export const flag: Parser<boolean> = (value) => {
  if (/^(true|1|yes|on)$/i.test(value)) return true
  return /^(false|0|no|off)$/i.test(value) ? false : expected('true or false')
}

/** Units are powers of 1024, however they are spelled. */
export const size: Parser<number> = (value) => {
  const [, amount, unit = ''] =
    /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$/i.exec(value) ?? expected('a size, such as 500000, 100MB or 10GB')
  return Math.floor(Number(amount) * 1024 ** ['', 'k', 'm', 'g', 't'].indexOf(unit.toLowerCase()))
}

export const oneOf =
  <const T extends string>(...choices: T[]): Parser<T> =>
  (value) =>
    choices.find((choice) => choice === value.toLowerCase()) ?? expected(`one of ${choices.join(', ')}`)

export const listOf =
  <T>(item: Parser<T>): Parser<T[]> =>
  (value) =>
    value
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(item)

export const url =
  (...schemes: string[]): Parser<string> =>
  (value) => {
    const scheme = URL.parse(value)?.protocol.slice(0, -1) ?? ''
    const fits = schemes.includes(scheme) && value.includes('://')
    return fits ? value : expected(`a URL that starts with ${schemes.map((each) => `${each}://`).join(' or ')}`)
  }

export const httpUrl = url('https', 'http')

/** Postgres URLs may name several hosts, or none, which a URL parser refuses. */
export const postgresUrl: Parser<string> = (value) =>
  /^postgres(ql)?:\/\//.test(value) ? value : expected('a URL that starts with postgres://')

/** A bare hostname is taken as HTTPS. */
export const origin: Parser<URL> = (value) => {
  const parsed = new URL(httpUrl(value.includes('://') ? value : `https://${value}`))
  return parsed.href === `${parsed.origin}/` ? parsed : expected('a URL with no path, such as https://example.com')
}

export const hostname: Parser<string> = (value) => {
  const name = /[/:]/.test(value) ? '' : domainToASCII(value).replace(/\.$/, '')
  return isHostname(name) && !isIP(name) ? name : expected('a hostname with no scheme or port, such as example.com')
}

export const did: Parser<string> = (value) => (isDid(value) ? value : expected('DIDs, such as did:plc:abc123'))

export const dnsServer: Parser<string> = (value) => {
  const address = isIP(value) ? value : value.replace(/:\d{1,5}$/, '').replace(/^\[(.*)\]$/, '$1')
  return isIP(address) ? value : expected('IP addresses, with or without a port')
}

/** It has to fit an Authorization header. */
export const token: Parser<string> = (value) =>
  /^[!-~]+$/.test(value) ? value : expected('ASCII characters and no spaces')

/** `*.pdf=warm; downloads/**=cold; *.mp3=hot,warm` */
export const placement: Parser<PlacementRule[]> = (value) =>
  value
    .split(';')
    .filter((rule) => rule.trim() !== '')
    .map((rule) => {
      const [, glob = '', tiers = ''] =
        /^(.*\S)\s*=(.+)$/.exec(rule.trim()) ?? expected('rules such as "*.pdf=warm; big/**=cold"')
      return { glob, tiers: listOf(oneOf('hot', 'warm', 'cold'))(tiers) }
    })
