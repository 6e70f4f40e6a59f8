import { executionAsyncResource } from 'node:async_hooks'
import { setFlagsFromString } from 'node:v8'

const held = new Set<object>()

/**
 * Node creates several `nextTick` objects for each request. If a full collection finds none alive, V8 drops their
 * hidden class, and creating them is about six times slower from then on. Keeping one alive prevents that.
 */
function holdTickShape(): void {
  if (held.size === 0) process.nextTick(() => held.add(executionAsyncResource()))
}

/** Sets V8 up for a process that serves for a long time. */
export function tuneV8(): void {
  holdTickShape()
  // By default the heap may grow to four times what is live before it is collected, which undoes the caches' bounds.
  setFlagsFromString('--heap-growing-percent=30')
}
