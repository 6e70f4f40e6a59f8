import type { Logger } from 'pino'
import type { NodeEnv } from '../net/listener.ts'
import type { Actor } from './actor.ts'

/** The context of every route in control. */
export interface ControlEnv extends NodeEnv {
  Variables: {
    /** Its lines carry the request's id. */
    log: Logger
    /** The client's address, seen through the trusted proxies. */
    client: string
  }
}

/** The context of the routes that require authentication. */
export interface SignedIn extends ControlEnv {
  Variables: ControlEnv['Variables'] & { actor: Actor }
}
