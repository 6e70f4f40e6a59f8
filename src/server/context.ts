import type { Logger } from 'pino'
import type { Config } from './config/config.ts'
import type { Health } from './monitoring/health.ts'
import type { Metrics } from './monitoring/metrics.ts'
import type { Teardown } from './teardown.ts'

/** What any piece of wiring needs in order to configure, monitor and stop what it starts. */
export interface Context {
  /** Its `ports` are the ports actually bound. */
  readonly config: Config
  readonly log: Logger
  readonly teardown: Teardown
  readonly health: Health
  readonly metrics: Metrics
}
