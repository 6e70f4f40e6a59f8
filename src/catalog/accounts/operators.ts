import { Refusal } from '../../site/refusal.ts'
import type { Database, Transaction } from '../database.ts'
import { recordAudit } from './audit.ts'
import { hashPassword, matchesPassword } from './passwords.ts'

export interface Operator {
  readonly name: string
  readonly createdAt: Date
}

/** The accounts that sign in to the dashboard with a password, and have the admin token's powers there. */
export class Operators {
  constructor(
    private readonly db: Database,
    private readonly instanceDid: string,
  ) {}

  list(): Promise<Operator[]> {
    return this.db.sql<Operator[]>`select name, created_at from operators order by name`
  }

  async create(name: string, password: string, actor: string): Promise<void> {
    const hash = await hashPassword(password)
    await this.db.transact(async (tx) => {
      const made =
        await tx`insert into operators (name, password_hash) values (${name}, ${hash}) on conflict do nothing`
      if (made.count === 0) throw new Refusal('AlreadyExists', `There is already an operator named ${name}`)
      await this.#changed(tx, 'create', name, actor)
    })
  }

  /** Ends the account's sessions too. */
  async setPassword(name: string, password: string, actor: string): Promise<void> {
    const hash = await hashPassword(password)
    await this.db.transact(async (tx) => {
      const changed = await tx`update operators set password_hash = ${hash} where name = ${name}`
      if (changed.count === 0) throw noSuchOperator(name)
      await this.#changed(tx, 'password', name, actor)
    })
  }

  /** Ends the account's sessions too. */
  remove(name: string, actor: string): Promise<void> {
    return this.db.transact(async (tx) => {
      if ((await tx`delete from operators where name = ${name}`).count === 0) throw noSuchOperator(name)
      await this.#changed(tx, 'remove', name, actor)
    })
  }

  async checkPassword(name: string, password: string): Promise<boolean> {
    const [row] = await this.db.sql<
      { passwordHash: string }[]
    >`select password_hash from operators where name = ${name}`
    return matchesPassword(password, row?.passwordHash)
  }

  async #changed(tx: Transaction, how: string, name: string, actor: string): Promise<void> {
    await tx`delete from sessions where kind = 'operator' and subject = ${name}`
    await recordAudit(tx, { did: this.instanceDid, actor, action: `operator.${how}`, subject: name })
  }
}

const noSuchOperator = (name: string): Refusal => new Refusal('NotFound', `There is no operator named ${name}`)
