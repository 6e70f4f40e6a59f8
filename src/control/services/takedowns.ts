import { z } from 'zod'
import type { Owners, Takedown, TakedownTarget } from '../../catalog/accounts/owners.ts'
import type { SyncJobs } from '../../catalog/sync/jobs.ts'
import { isDid, isSiteName } from '../../site/site-id.ts'
import { type Actor, requireAdmin } from '../actor.ts'
import { validate } from '../input.ts'

export const MAX_REASON_LENGTH = 1000

const targetSchema = z.object({
  did: z.string().refine(isDid, 'not a DID'),
  site: z.string().refine(isSiteName, 'not the name of a site').nullable().default(null),
})
const reasonSchema = z.strictObject({ reason: z.string().trim().min(1, 'give one').max(MAX_REASON_LENGTH) })

/** The operator's takedowns. A `target` is the unchecked `{ did, site? }`: without `site`, all of the DID's sites. */
export class TakedownService {
  constructor(
    private readonly owners: Owners,
    private readonly syncs: Pick<SyncJobs, 'requestLifted'>,
  ) {}

  async list(actor: Actor): Promise<Takedown[]> {
    requireAdmin(actor)
    return this.owners.takedowns()
  }

  /** `input` is the unchecked `{ reason }`. */
  async add(actor: Actor, target: unknown, input: unknown): Promise<Omit<Takedown, 'createdAt'>> {
    requireAdmin(actor)
    const checked = validate(targetSchema, target)
    const { reason } = validate(reasonSchema, input)
    await this.owners.takeDown(checked, reason, actor.name)
    return { ...checked, reason }
  }

  /** Also requests a sync, because none ran during the takedown. */
  async lift(actor: Actor, target: unknown): Promise<TakedownTarget> {
    requireAdmin(actor)
    const checked = validate(targetSchema, target)
    await this.owners.liftTakedown(checked, actor.name)
    await this.syncs.requestLifted(checked)
    return checked
  }
}
