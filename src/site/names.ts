import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import { parse } from 'tldts'
import { isHostname } from './host.ts'
import { Refusal } from './refusal.ts'

const RESERVED_LABELS = new Set(
  'www api admin static public preview plc cdn pds staging auth dns priv sites status'.split(' '),
)

const MALFORMED = 'is not a domain name: use up to 63 letters, digits and inner hyphens, with dots between'

const isAddress = (text: string): boolean => isIP(text.replace(/^\[|\]$/g, '')) !== 0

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
  const refuse = (reason: string): Refusal =>
    new Refusal('InvalidDomain', `${JSON.stringify(typed.slice(0, 300))} ${reason}`)
  if (isAddress(typed)) throw refuse('is an IP address, not a domain')
  if (/[/\\:?#@]/.test(typed)) {
    const hostname = URL.parse(typed.includes('://') ? typed : `http://${typed}`)?.hostname ?? ''
    if (isAddress(hostname)) throw refuse('is an IP address, not a domain')
    throw refuse(hostname ? `is a URL. Use the name alone: ${hostname}` : 'is not a domain name')
  }
  if (typed.includes('*')) throw refuse('is a wildcard. Claim each name by itself')

  // The conversion would drop tabs and decode percent signs, and so accept a name that was never typed.
  if (/[\s%]/.test(typed)) throw refuse(MALFORMED)

  const hasDot = /[.。．｡]/.test(typed)
  const host = (hasDot ? domainToASCII(typed) : typed.toLowerCase()).replace(/\.$/, '')
  if (host === baseHost) throw refuse('is the base host of this server')
  if (isAddress(host)) throw refuse('is an IP address, not a domain')
  if (!isHostname(host)) throw refuse(MALFORMED)
  if (hasDot && !host.includes('.')) throw refuse('is a public suffix. Claim a name under it')
  if (!host.endsWith(`.${baseHost}`)) return host
  const label = host.slice(0, -baseHost.length - 1)
  if (label.includes('.')) throw refuse(`is under the base host, where only <label>.${baseHost} can be claimed`)
  return label
}

/** Refuses a stored name that nobody may claim. */
export function checkClaimable(name: string, minLabelLength?: number): void {
  const { publicSuffix, isIcann, isPrivate } = parse(name, { allowPrivateDomains: true })
  if (name.includes('.')) {
    if (publicSuffix !== name || !(isIcann || isPrivate)) return
    throw new Refusal('InvalidDomain', `${name} is a public suffix. Claim a name under it, such as example.${name}`)
  }
  const fault = labelFault(name, minLabelLength)
  if (fault) throw new Refusal('InvalidDomain', `${JSON.stringify(name)} can't be a subdomain: ${fault}`)
}
