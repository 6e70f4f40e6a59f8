import type { ParsedOptions } from 'postgres'

type PoolSettings = Pick<ParsedOptions, 'prepare' | 'max_pipeline' | 'max' | 'idle_timeout'>

/** What works through any pooler, such as PgBouncer. */
const BEHIND_POOLER: PoolSettings = {
  // In transaction mode each query may run on another server connection, which lacks what earlier ones prepared.
  prepare: false,
  // A pooler may give the server connection away after the first answer, with the next query half sent.
  max_pipeline: 1,
  // In session mode each open connection holds one of the pooler's, and PgBouncer has 20 for all processes.
  max: 5,
  idle_timeout: 2,
}

/** Gives a function that switches a pool between its own settings and those for a pooler. The URL's settings win. */
export function poolerSwitch(options: PoolSettings, given: URLSearchParams): (isPooled: boolean) => void {
  const { prepare, max_pipeline, max, idle_timeout } = options
  const direct: PoolSettings = { prepare, max_pipeline, max, idle_timeout }
  const pooled = Object.fromEntries(Object.entries(BEHIND_POOLER).filter(([name]) => !given.has(name)))
  return (isPooled) => void Object.assign(options, isPooled ? pooled : direct)
}
