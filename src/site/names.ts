import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import { parse } from 'tldts'
import { isHostname } from './host.ts'
import { Refusal } from './refusal.ts'

const RESERVED_LABELS = new Set(
  'www api admin static public preview plc cdn pds staging auth dns priv sites status'.split(' '),
)

/** Why `label` can't be a subdomain, or nothing if it can. */
export function labelFault(label: string, minLength = 3): string | undefined {
  if (!/^[a-z0-9-]*$/.test(label)) return 'it may hold only lower-case letters, digits and hyphens'
  if (label.length < minLength || label.length > 63) return `it must be ${minLength} to 63 characters long`
  if (/^-|-$|--/.test(label)) return 'it may not start or end with a hyphen, or have two in a row'
  if (RESERVED_LABELS.has(label)) return 'that name is reserved'
  return undefined
}

/**
 * A domain as it is stored: the label of a subdomain (given alone or with the base host), or else a custom domain
 * in lower-case ASCII. Checks only what any stored name satisfies; see `checkClaimable`.
 */
export function parseDomainName(input: string, baseHost: string): string {
  const typed = input.trim()
  const refuse = (reason: string): Refusal => new Refusal('InvalidDomain', `${JSON.stringify(typed)} ${reason}`)
  if (isIP(typed.replace(/^\[|\]$/g, ''))) throw refuse('is an IP address, not a domain')
  if (/[/:?#@]/.test(typed)) {
    const url = URL.parse(typed.includes('://') ? typed : `http://${typed}`)
    throw refuse(url?.hostname ? `is a URL. Use the name alone: ${url.hostname}` : 'is not a domain name')
  }
  if (typed.includes('*')) throw refuse('is a wildcard. Claim each name by itself')

  const host = (typed.includes('.') ? domainToASCII(typed) : typed.toLowerCase()).replace(/\.$/, '')
  if (host === baseHost) throw refuse('is the base host of this server')
  if (host.includes('.') && isIP(host)) throw refuse('is an IP address, not a domain')
  const underBase = host.endsWith(`.${baseHost}`)
  const name = underBase ? host.slice(0, -baseHost.length - 1) : host
  if (underBase && name.includes('.'))
    throw refuse(`is under the base host, where only <label>.${baseHost} can be claimed`)
  if (!isHostname(name)) throw refuse('is not a domain name: use letters, digits and inner hyphens, with dots between')
  return name
}

/** Refuses a stored name that nobody may claim. */
export function checkClaimable(name: string): void {
  const { publicSuffix, isIcann, isPrivate } = parse(name, { allowPrivateDomains: true })
  if (name.includes('.')) {
    if (publicSuffix !== name || !(isIcann || isPrivate)) return
    throw new Refusal('InvalidDomain', `${name} is a public suffix. Claim a name under it, such as example.${name}`)
  }
  const fault = labelFault(name)
  if (fault) throw new Refusal('InvalidDomain', `${JSON.stringify(name)} can't be a subdomain: ${fault}`)
}
