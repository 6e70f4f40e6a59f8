import { createHash, randomBytes } from 'node:crypto'
import type { Fragment } from 'postgres'
import type { Warning } from '../../site/files.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Queries, Sql } from '../database.ts'

export const SESSION_DAYS = 30
/** An operator's session can do more harm, so it expires sooner. */
const IDLE_HOURS = { owner: 7 * 24, operator: 12 }
const SESSIONS_PER_PERSON = 20

export interface Person {
  readonly kind: 'owner' | 'operator' | 'admin-token'
  /** The owner's DID, the operator's name, or `admin`. */
  readonly subject: string
}

/** A flash message: the result of a form, shown once on the next page. */
export interface Notice {
  readonly tone: 'good' | 'bad'
  readonly text: string
  readonly warnings?: readonly Warning[]
  /** What was typed into a form that was refused. */
  readonly fields?: Readonly<Record<string, string>>
}

export interface NewSession extends Person {
  readonly handle: string | null
  /** The `User-Agent` header. */
  readonly browser: string
}

export interface Session extends NewSession {
  readonly id: string
  readonly notice: Notice | null
  readonly createdAt: Date
  /** Accurate to a minute. */
  readonly seenAt: Date
}

const COLUMNS = ['id', 'kind', 'subject', 'handle', 'browser', 'notice', 'created_at', 'seen_at']

const digestOf = (secret: string): string => createHash('sha256').update(secret).digest('hex')

/** Ties a session to the admin token that it was begun with, so that changing the token ends it. */
const proofOf = (secret: string, adminToken: string | undefined): string => digestOf(`${secret} ${adminToken}`)

const isCurrent = (sql: Sql): Fragment => sql`(
  created_at > now() - make_interval(days => ${SESSION_DAYS})
  and seen_at > now() - make_interval(
    hours => case kind when 'owner' then ${IDLE_HOURS.owner}::int else ${IDLE_HOURS.operator}::int end
  )
)`

/** The browsers that are signed in to the dashboard. Nothing stored here is enough to act as one of them. */
export class Sessions {
  constructor(private readonly sql: Sql) {}

  /** Gives the cookie's value. Past the limit for one person, their least recently used session ends. */
  async begin({ kind, subject, handle, browser }: NewSession, adminToken: string | undefined): Promise<string> {
    const secret = randomBytes(32).toString('base64url')
    await this.sql`
      insert into sessions (id, digest, kind, subject, handle, token_proof, browser)
      values (
        ${randomBytes(6).toString('hex')}, ${digestOf(secret)}, ${kind}, ${subject}, ${handle},
        ${kind === 'admin-token' ? proofOf(secret, adminToken) : null}, ${browser.slice(0, 300)}
      )`
    await this.sql`
      delete from sessions where id in (
        select id from sessions where kind = ${kind} and subject = ${subject}
        order by seen_at desc offset ${SESSIONS_PER_PERSON}
      )`
    return secret
  }

  /** Undefined once the session has expired or been ended, or its account or admin token is gone. */
  async authenticate(secret: string, adminToken: string | undefined): Promise<Session | undefined> {
    const { sql } = this
    const [session] = await sql<Session[]>`
      select ${sql(COLUMNS)} from sessions
      where digest = ${digestOf(secret)} and ${isCurrent(sql)}
        and (kind <> 'admin-token' or token_proof = ${proofOf(secret, adminToken)})
        and (kind <> 'operator' or subject in (select name from operators))`
    if (session && Date.now() - session.seenAt.getTime() > 60_000) {
      await sql`update sessions set seen_at = now() where id = ${session.id}`
    }
    return session
  }

  /** Throws if the session has been ended. In a transaction, ending it then waits for the commit. */
  async confirm(id: string, sql: Queries = this.sql): Promise<void> {
    if ((await sql`select from sessions where id = ${id} for key share`).length > 0) return
    throw new Refusal('AuthenticationRequired', 'Your session has ended. Sign in again.')
  }

  /** The most recently used first. */
  list({ kind, subject }: Person): Promise<Session[]> {
    const { sql } = this
    return sql<Session[]>`
      select ${sql(COLUMNS)} from sessions
      where kind = ${kind} and subject = ${subject} and ${isCurrent(sql)} order by seen_at desc`
  }

  /** Ignores ids that are not this person's. */
  async end({ kind, subject }: Person, ids: readonly string[]): Promise<void> {
    await this.sql`delete from sessions where kind = ${kind} and subject = ${subject} and id = any(${ids}::text[])`
  }

  async setNotice(id: string, notice: Notice | null): Promise<void> {
    await this.sql`update sessions set notice = ${notice && JSON.stringify(notice)}::text::json where id = ${id}`
  }

  /** Removes the sessions that have expired. */
  async trim(): Promise<void> {
    await this.sql`delete from sessions where not ${isCurrent(this.sql)}`
  }
}
