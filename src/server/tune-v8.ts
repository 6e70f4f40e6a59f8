import { executionAsyncResource } from 'node:async_hooks'
import { setFlagsFromString } from 'node:v8'
import type { Role } from './config/config.ts'

const held = new Set<object>()

/**
 * Node creates several `nextTick` objects for each request. If a full collection finds none alive, V8 drops their
 * hidden class, and creating them is about six times slower from then on. Keeping one alive prevents that.
 */
function holdTickShape(): void {
  if (held.size === 0) process.nextTick(() => held.add(executionAsyncResource()))
}

/** Sets V8 up for a process that serves for a long time. */
export function tuneV8(role: Role | undefined): void {
  holdTickShape()
  // By default the heap may grow to four times what is live before it is collected, which undoes the caches' bounds.
  // Publishing makes so much garbage that it needs a tight limit, though that slows answers from disk by a fifth.
  setFlagsFromString(`--heap-growing-percent=${role === 'edge' ? 100 : 30}`)
}
