import { executionAsyncResource } from 'node:async_hooks'

const held = new Set<object>()

/**
 * Node queues several ticks for each request. If a full collection finds no tick alive, V8 forgets their shape, and
 * makes every later one about six times as slowly, for the life of the process. Holding one prevents that.
 */
export function holdTickShape(): void {
  if (held.size === 0) process.nextTick(() => held.add(executionAsyncResource()))
}
