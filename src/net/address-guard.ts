import { isIP } from 'node:net'
import ipaddr from 'ipaddr.js'

/** Hosts that may be called although they are private, and over plain HTTP. No port means any port. */
export type AllowList = readonly { readonly host: string; readonly port?: number }[]

const ENTRY = /^(?<host>\[[\da-f:.]+\]|[\p{L}\p{M}\p{N}_.-]+)(?::(?<port>\d+))?$/iu
const GLOBAL_UNICAST = ipaddr.IPv6.parseCIDR('2000::/3')
const NAT64 = ipaddr.IPv6.parseCIDR('64:ff9b::/96')
/** Azure gives every machine its host agent at this address, which looks public. */
const AZURE_HOST_AGENT = '168.63.129.16'

/** Reads `host[:port]` entries, separated by commas, with IPv6 addresses in brackets. */
export function parseAllowList(text: string): AllowList {
  const entries = text.split(',').map((entry) => entry.trim())
  return entries.filter(Boolean).map((entry) => {
    const { host, port } = ENTRY.exec(entry)?.groups ?? {}
    if (!host || !URL.canParse(`http://${entry}`) || Number(port) === 0) {
      throw new Error(`${JSON.stringify(entry)} is not a host or host:port, such as pds.internal:3000 or [::1]:3000`)
    }
    const name = canonicalHost(new URL(`http://${host}`).hostname)
    return port ? { host: name, port: Number(port) } : { host: name }
  })
}

/** Whether the list names this host name or address, however either is spelled. */
export function isListed(allow: AllowList, host: string, port: number): boolean {
  const name = canonicalHost(host)
  return allow.some((entry) => entry.host === name && (entry.port ?? port) === port)
}

/** Whether an address is public unicast. One that stands for an IPv4 address is checked as that. */
export function isPublicAddress(text: string): boolean {
  if (!isIP(text) || !ipaddr.isValid(text)) return false
  const address = ipaddr.process(text)
  if (address instanceof ipaddr.IPv4) return address.range() === 'unicast' && address.toString() !== AZURE_HOST_AGENT

  const carriesPublicAt = (start: number): boolean =>
    isPublicAddress(
      address
        .toByteArray()
        .slice(start, start + 4)
        .join('.'),
    )
  if (address.match(NAT64)) return carriesPublicAt(12)
  if (address.range() === '6to4') return carriesPublicAt(2)
  const isIsatap = address.parts[5] === 0x5efe && (address.parts[4] === 0 || address.parts[4] === 0x200)
  return address.match(GLOBAL_UNICAST) && address.range() === 'unicast' && (!isIsatap || carriesPublicAt(12))
}

/** A URL's host name as sockets take it. */
export function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1')
}

function canonicalHost(host: string): string {
  const bare = withoutBrackets(host)
  return isIP(bare) && ipaddr.isValid(bare) ? ipaddr.process(bare).toString() : bare.toLowerCase().replace(/\.$/, '')
}
