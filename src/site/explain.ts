import { decide } from './decide.ts'
import type { Site } from './site.ts'
import type { Decision, Visit } from './visit.ts'

/** The decision, with the reasons for it in plain sentences that are safe to print in a terminal. */
export function explain(site: Site, visit: Visit): { decision: Decision; steps: string[] } {
  const steps = new Set<string>()
  const decision = decide(site, visit, {}, (step) => steps.add(step.replace(/\p{Cc}/gu, encodeURIComponent)))
  return { decision, steps: [...steps] }
}
