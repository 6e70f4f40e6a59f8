/**
 * A figure is `{ name, value, unit }`. Its target, if it has one, is `atLeast` or `atMost`, and `detail` may say what
 * it was made from.
 */

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.ceil((sorted.length - 1) / 2)]) / 2
}

/** Undefined for a figure without a target. */
export function isMet({ value, atLeast, atMost }) {
  if (atLeast !== undefined) return value >= atLeast
  return atMost === undefined ? undefined : value <= atMost
}

/** Three significant digits, and all those before the point. */
export const rounded = (value) =>
  value.toLocaleString('en', Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 })

/** How many seconds `work` takes. */
export async function timed(work) {
  const startedAt = performance.now()
  await work()
  return (performance.now() - startedAt) / 1000
}

/** Runs `measure` once for each round, one after another. `all` lists a field of what it gave. */
export async function inRounds(count, measure) {
  const results = []
  for (let round = 0; round < count; round++) results.push(await measure(round))
  const all = (field) => results.map((result) => result[field])
  return { all, median: (field) => median(all(field)) }
}
