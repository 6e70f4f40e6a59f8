import type { Activated, Committed } from '../catalog/deploys.ts'

export const NOTHING_CHANGED = 'Nothing changed: it has the same files and settings as the deploy that it replaced.'

/** What making a deploy live did, in the words of both the dashboard and the command line. */
export function describeLive({ deploy, unchanged, previous, skipped }: Committed & Partial<Activated>): string {
  if (deploy === previous) return `Deploy ${deploy} is live already. Nothing changed.`
  const live = `Deploy ${deploy} is live.`
  if (unchanged) return `${live} ${NOTHING_CHANGED}`
  if (!previous) return live
  const repeats = skipped === 1 ? '1 deploy' : `${skipped} deploys`
  return `${live} It replaces ${previous}.${skipped ? ` Skipped ${repeats} with the same content as that one.` : ''}`
}
