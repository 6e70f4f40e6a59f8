// Sentences that both the dashboard and the command line show.

interface Activation {
  readonly deploy: string
  readonly unchanged: boolean
  readonly previous?: string | null
  readonly skipped?: number
}

export const NOTHING_CHANGED = 'Nothing changed: it has the same files and settings as the deploy that it replaced.'

/** The result of making a deploy live. */
export function describeLive({ deploy, unchanged, previous, skipped }: Activation): string {
  if (deploy === previous) return `Deploy ${deploy} is live already. Nothing changed.`
  const live = `Deploy ${deploy} is live.`
  if (unchanged) return `${live} ${NOTHING_CHANGED}`
  if (!previous) return live
  const repeats = skipped === 1 ? '1 deploy' : `${skipped} deploys`
  return `${live} It replaces ${previous}.${skipped ? ` Skipped ${repeats} with the same content as that one.` : ''}`
}

type RoutingCounts = Record<'ok' | 'missing' | 'elsewhere' | 'unanswered', number>

/** Summarises where the served domains point. Empty if there are none. */
export function describeRouting({ ok, missing, elsewhere, unanswered }: RoutingCounts): string {
  if (ok + missing + elsewhere + unanswered === 0) return ''
  return `Served domains: ${ok} leading here, ${elsewhere} elsewhere, ${missing} nowhere, ${unanswered} unanswered.`
}
