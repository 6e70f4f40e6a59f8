import type { Check } from '../catalog/sites/sites.ts'
import type { Upload } from '../publish/direct.ts'
import { Refusal } from '../site/refusal.ts'
import { isSiteName, type SiteId } from '../site/site-id.ts'

/** The authenticated caller of a request. */
export interface Actor {
  /** The owner whose sites, domains and tokens the request works on. */
  readonly did: string
  /** Their name in the audit log. */
  readonly name: string
  /** A token can't list or create tokens. Otherwise its holder could keep access after it is revoked. */
  readonly kind: 'admin' | 'owner' | 'token'
  /** The one site that a token is limited to. */
  readonly site: string | null
  /** Throws if the token or session has ended since the request began. Absent if it cannot be revoked. */
  readonly confirm?: Check
}

export const canSee = (actor: Actor, name: string): boolean => actor.site === null || actor.site === name

/** Throws unless the actor may work on a site of this name. Whether it exists is not checked. */
export function siteOf(actor: Actor, name: string): SiteId {
  if (!isSiteName(name)) {
    const rule = 'use letters, digits and hyphens'
    throw new Refusal('InvalidRequest', `${JSON.stringify(name.slice(0, 80))} can't name a site: ${rule}`)
  }
  if (!canSee(actor, name)) throw limited(actor)
  return { did: actor.did, name }
}

export function uploadBy({ name, confirm, site: only }: Actor, site: SiteId): Upload {
  return { site, actor: name, confirm, confined: only !== null }
}

/** Refuses a token that is limited to one site. */
export function requireWholeAccount(actor: Actor): void {
  if (actor.site !== null) throw limited(actor)
}

export function requireNoToken(actor: Actor): void {
  if (actor.kind === 'token')
    throw new Refusal('Forbidden', 'A token may not do this. Use the admin token, or sign in.')
}

export function requireAdmin(actor: Actor): void {
  if (actor.kind !== 'admin') throw new Refusal('Forbidden', 'Only the operator may do this, with the admin token')
}

const limited = ({ site }: Actor): Refusal => new Refusal('Forbidden', `This token may only deploy the site ${site}`)
