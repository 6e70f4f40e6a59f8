import { createHash, randomBytes } from 'node:crypto'
import { Refusal } from '../../site/refusal.ts'
import type { Database, Queries } from '../database.ts'
import { recordAudit } from './audit.ts'
import { lockOwner } from './owners.ts'

/** Lets secret scanners, and this server without a query, tell a token from other text. */
const PREFIX = 'fl_'
const TOKENS_PER_OWNER = 200

export interface Token {
  readonly id: string
  readonly did: string
  readonly name: string
  /** The one site that it is limited to, if any. */
  readonly site: string | null
  readonly createdAt: Date
  /** Accurate to a minute. */
  readonly usedAt: Date | null
}

const COLUMNS = ['id', 'did', 'name', 'site', 'created_at', 'used_at']

const digestOf = (secret: string): string => createHash('sha256').update(secret).digest('hex')

export class Tokens {
  constructor(private readonly db: Database) {}

  list(did: string): Promise<Token[]> {
    const { sql } = this.db
    return sql<Token[]>`select ${sql(COLUMNS)} from tokens where did = ${did} order by name`
  }

  /** The only time that the secret is known. */
  create(
    { did, name, site }: Pick<Token, 'did' | 'name' | 'site'>,
    actor: string,
  ): Promise<Token & { secret: string }> {
    const secret = PREFIX + randomBytes(32).toString('base64url')
    return this.db.transact(async (tx) => {
      await lockOwner(tx, did)
      if ((await tx`select from tokens where did = ${did}`).length >= TOKENS_PER_OWNER) {
        throw new Refusal('Conflict', `An owner may have ${TOKENS_PER_OWNER} tokens. Revoke one first.`)
      }
      const [token] = await tx<Token[]>`
        insert into tokens (id, did, name, digest, site)
        values (${randomBytes(6).toString('hex')}, ${did}, ${name}, ${digestOf(secret)}, ${site})
        on conflict (did, name) do nothing returning ${tx(COLUMNS)}`
      if (!token) throw new Refusal('AlreadyExists', `There is already a token named ${name}`)
      await recordAudit(tx, { did, actor, action: 'token.create', subject: name, detail: { site } })
      return { ...token, secret }
    })
  }

  revoke(did: string, nameOrId: string, actor: string): Promise<void> {
    return this.db.transact(async (tx) => {
      const revoked = await tx<Token[]>`
        delete from tokens where did = ${did} and ${nameOrId} in (name, id) returning name`
      if (revoked.length === 0) throw new Refusal('NotFound', `There is no token named ${nameOrId}`)
      for (const { name } of revoked) await recordAudit(tx, { did, actor, action: 'token.revoke', subject: name })
    })
  }

  /** Throws if the token has been revoked. In a transaction, a revocation then waits for the commit. */
  async confirm(id: string, sql: Queries = this.db.sql): Promise<void> {
    if ((await sql`select from tokens where id = ${id} for key share`).length > 0) return
    throw new Refusal('AuthenticationRequired', 'The token was revoked while this request was under way')
  }

  async authenticate(secret: string): Promise<Token | undefined> {
    if (!secret.startsWith(PREFIX)) return undefined
    const { sql } = this.db
    const [token] = await sql<Token[]>`select ${sql(COLUMNS)} from tokens where digest = ${digestOf(secret)}`
    if (token && Date.now() - (token.usedAt?.getTime() ?? 0) > 60_000) {
      await sql`update tokens set used_at = now() where id = ${token.id}`
    }
    return token
  }
}
