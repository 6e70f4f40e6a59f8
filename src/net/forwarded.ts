import type { IncomingMessage } from 'node:http'
import ipaddr from 'ipaddr.js'

type Range = [ipaddr.IPv4 | ipaddr.IPv6, number]

const NAMED_RANGES: Readonly<Record<string, readonly string[]>> = {
  loopback: ['127.0.0.0/8', '::1/128'],
  private: ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'],
}

function parseRange(text: string): Range {
  if (ipaddr.isValidCIDR(text)) return ipaddr.parseCIDR(text)
  if (!ipaddr.isValid(text)) throw new Error(`"${text}" is not an IP address, a CIDR range, "loopback" or "private"`)
  const address = ipaddr.process(text)
  return [address, address.kind() === 'ipv4' ? 32 : 128]
}

const listIn = (header: string | string[] | undefined): string[] =>
  header === undefined ? [] : String(header).split(/\s*,\s*/)

/** What to count a client by. One IPv6 subscriber has a whole /64 to draw addresses from. */
export function networkOf(address: string): string {
  if (!address.includes(':') || !ipaddr.isValid(address)) return address
  const parsed = ipaddr.process(address)
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(':') : parsed.toString()
}

/** The reverse proxies whose `X-Forwarded-*` headers are believed. */
export class TrustedProxies {
  readonly #ranges: readonly Range[]

  constructor(entries: readonly string[] = []) {
    this.#ranges = entries.flatMap((entry) => NAMED_RANGES[entry] ?? entry).map(parseRange)
  }

  schemeOf(request: IncomingMessage): 'http' | 'https' {
    const claimed = listIn(request.headers['x-forwarded-proto'])[0]?.toLowerCase()
    return claimed === 'https' && this.#includes(request.socket.remoteAddress ?? '') ? 'https' : 'http'
  }

  /** The nearest address that is not a trusted proxy. Earlier entries in `X-Forwarded-For` may be forged. */
  clientOf(request: IncomingMessage): string {
    const chain = listIn(request.headers['x-forwarded-for'])
    let client = request.socket.remoteAddress ?? ''
    while (this.#includes(client) && ipaddr.isValid(chain.at(-1) ?? '')) client = chain.pop() ?? client
    return ipaddr.isValid(client) ? ipaddr.process(client).toString() : client
  }

  #includes(text: string): boolean {
    if (this.#ranges.length === 0 || !ipaddr.isValid(text)) return false
    const address = ipaddr.process(text)
    return this.#ranges.some((range) => range[0].kind() === address.kind() && address.match(range))
  }
}
