import type { Activated, Committed } from '../catalog/sites/deploys.ts'

export const NOTHING_CHANGED = 'Nothing changed: it has the same files and settings as the deploy that it replaced.'

/** The message that the dashboard and the command line show after making a deploy live. */
export function describeLive({ deploy, unchanged, previous, skipped }: Committed & Partial<Activated>): string {
  if (deploy === previous) return `Deploy ${deploy} is live already. Nothing changed.`
  const live = `Deploy ${deploy} is live.`
  if (unchanged) return `${live} ${NOTHING_CHANGED}`
  if (!previous) return live
  const repeats = skipped === 1 ? '1 deploy' : `${skipped} deploys`
  return `${live} It replaces ${previous}.${skipped ? ` Skipped ${repeats} with the same content as that one.` : ''}`
}
