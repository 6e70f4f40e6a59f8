import { hash } from 'node:crypto'

/**
 * A repeatable list of requests: visitors whose choices follow Zipf's law, interrupted by crawlers that ask once
 * for pages that nobody else wants. Each request is an `ObjectRef`, of 1 to 32 KiB.
 */
export function zipfTrace({ seed = 1, requests = 100_000, objects = 10_000, skew = 0.9, scanShare = 0.3 } = {}) {
  let state = seed
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return state / 2 ** 32
  }
  const refOf = (key) => ({ key, size: Math.round(1024 * 32 ** random()), sha256: hash('sha256', `${seed}/${key}`) })

  const pages = Array.from({ length: objects }, (_, rank) => refOf(`page/${rank}`))
  let total = 0
  const cumulative = pages.map((_, rank) => {
    total += 1 / (rank + 1) ** skew
    return total
  })
  const visit = () => {
    const point = random() * total
    let [low, high] = [0, objects - 1]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (cumulative[middle] < point) low = middle + 1
      else high = middle
    }
    return pages[low]
  }

  const round = 5000
  return Array.from({ length: requests }, (_, index) =>
    index % round >= round * (1 - scanShare) ? refOf(`crawl/${index}`) : visit(),
  )
}

/** The share of a trace that a plain LRU of this many bytes answers. */
export function lruHitRate(trace, maxBytes) {
  const held = new Set()
  let [bytes, hits] = [0, 0]
  for (const ref of trace) {
    if (held.delete(ref)) hits++
    else bytes += ref.size
    held.add(ref)
    for (const oldest of held) {
      if (bytes <= maxBytes) break
      held.delete(oldest)
      bytes -= oldest.size
    }
  }
  return hits / trace.length
}
