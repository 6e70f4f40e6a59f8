import { domainToASCII } from 'node:url'
import { isDeployId } from './site-id.ts'

/** What a hostname stands for, as far as its spelling tells. */
export type HostMeaning =
  /** A subdomain's label or a custom domain; with `deploy`, that kept deploy of its site. */
  | { kind: 'domain'; name: string; deploy?: string }
  | { kind: 'dns'; id: string }
  | { kind: 'paths' }
  /** An IP address, the base host or a bare machine name, which is never a site's. */
  | { kind: 'instance' }
  | { kind: 'nothing' }

const LABEL = /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/

export const isHostname = (name: string): boolean =>
  name.length <= 253 && name.split('.').every((label) => LABEL.test(label))

/** A `Host` header in lower case and ASCII, without port or final dot. */
export function normalizeHost(header: string): string {
  const name = header.replace(/:\d*$/, '')
  // Node reads header bytes as Latin-1.
  const ascii = /[\u0080-\uffff]/.test(name) ? domainToASCII(Buffer.from(name, 'latin1').toString()) : name
  return ascii.toLowerCase().replace(/\.$/, '')
}

export function meaningOfHost(host: string, baseHost: string): HostMeaning {
  if (host === baseHost || !host.includes('.') || /^(\[|[\d.]+$)/.test(host)) return { kind: 'instance' }
  if (!isHostname(host)) return { kind: 'nothing' }
  if (!host.endsWith(`.${baseHost}`)) return { kind: 'domain', name: host }

  const label = host.slice(0, -baseHost.length - 1)
  if (label === 'sites') return { kind: 'paths' }
  if (/^[0-9a-f]{16}\.dns$/.test(label)) return { kind: 'dns', id: label.slice(0, 16) }
  if (label.includes('.')) return { kind: 'nothing' }
  const [deploy = '', name, ...rest] = label.split('--')
  if (name === undefined) return { kind: 'domain', name: label }
  return isDeployId(deploy) && rest.length === 0 ? { kind: 'domain', name, deploy } : { kind: 'nothing' }
}

export const isSubdomainLabel = (name: string): boolean => !name.includes('.')

/** The hostname for a stored domain name, which for a subdomain is its label alone. */
export const hostOfDomain = (name: string, baseHost: string): string =>
  isSubdomainLabel(name) ? `${name}.${baseHost}` : name
