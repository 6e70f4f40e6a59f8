import type { Context } from 'hono'
import type { Session } from '../../catalog/sessions.ts'
import type { SignedIn } from '../env.ts'
import type { SiteState } from './site-state.ts'

/** What the dashboard's routes have. `actor` and `session` are set behind sign-in only. */
export interface DashboardEnv extends SignedIn {
  Variables: SignedIn['Variables'] & {
    /** The name that this installation goes by. */
    brand: string
    session: Session
    /** What a form has posted. Set by `formOf`. */
    form?: Readonly<Record<string, string>>
    /** Set under `/sites/:name`, and always the actor's own. */
    site: SiteState
  }
}

export type Ctx = Context<DashboardEnv>
