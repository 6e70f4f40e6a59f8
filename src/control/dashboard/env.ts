import type { Context } from 'hono'
import type { Session } from '../../catalog/accounts/sessions.ts'
import type { SignedIn } from '../env.ts'
import type { SiteState } from './site-state.ts'

/** The context of the dashboard's routes. `actor` and `session` are set only on pages that require sign-in. */
export interface DashboardEnv extends SignedIn {
  Variables: SignedIn['Variables'] & {
    /** This installation's display name. */
    brand: string
    session: Session
    /** The posted form fields. Set by `formOf`. */
    form?: Readonly<Record<string, string>>
    /** Set under `/sites/:name`, and always the actor's own. */
    site: SiteState
  }
}

export type Ctx = Context<DashboardEnv>
