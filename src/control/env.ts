import type { Logger } from 'pino'
import type { NodeEnv } from '../net/listener.ts'
import type { Actor } from './actor.ts'

/** What every route of control has. */
export interface ControlEnv extends NodeEnv {
  Variables: {
    /** Its lines carry the request's id. */
    log: Logger
    /** The client's address, seen through the trusted proxies. */
    client: string
  }
}

/** What the routes behind authentication have. */
export interface SignedIn extends ControlEnv {
  Variables: ControlEnv['Variables'] & { actor: Actor }
}
