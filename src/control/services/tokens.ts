import { z } from 'zod'
import type { Token, Tokens } from '../../catalog/accounts/tokens.ts'
import { type Actor, requireNoToken, siteOf } from '../actor.ts'
import { validate } from '../input.ts'

export const MAX_TOKEN_NAME_LENGTH = 64

const NAME_RULE = `use up to ${MAX_TOKEN_NAME_LENGTH} letters, digits, spaces, dots, hyphens and underscores`
const request = z.strictObject({
  name: z
    .string()
    .max(MAX_TOKEN_NAME_LENGTH, NAME_RULE)
    .regex(/^\w[\w .-]*$/, NAME_RULE),
  site: z.string().nullish(),
})

/** The secret is not stored, so this is the only time that it can be shown. */
export type NewToken = Token & { readonly secret: string }

/** An actor's API tokens. */
export class TokenService {
  constructor(private readonly tokens: Tokens) {}

  async list(actor: Actor): Promise<Token[]> {
    requireNoToken(actor)
    return this.tokens.list(actor.did)
  }

  /** `input` is the unchecked `{ name, site? }`. With `site`, the token is limited to that site. */
  async create(actor: Actor, input: unknown): Promise<NewToken> {
    requireNoToken(actor)
    const { name, site } = validate(request, input)
    const onlySite = typeof site === 'string' ? siteOf(actor, site).name : null
    return this.tokens.create({ did: actor.did, name, site: onlySite }, actor.name)
  }

  async revoke(actor: Actor, nameOrId: string): Promise<void> {
    requireNoToken(actor)
    await this.tokens.revoke(actor.did, nameOrId, actor.name)
  }
}
