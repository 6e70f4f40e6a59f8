import { setImmediate } from 'node:timers/promises'

const TURN_MS = 8

let lastInLine: Promise<void> = Promise.resolve()

/** Lets waiting I/O run. One caller goes on in each round of the event loop, so many long jobs delay it no more than one. */
export function nextTurn(): Promise<void> {
  lastInLine = lastInLine.then(() => setImmediate())
  return lastInLine
}

/** Handles each item in order, and pauses every few milliseconds so that a long list holds up no visitor. */
export async function inTurns<T>(items: Iterable<T>, handle: (item: T) => void): Promise<void> {
  let began = performance.now()
  for (const item of items) {
    handle(item)
    if (performance.now() - began < TURN_MS) continue
    await nextTurn()
    began = performance.now()
  }
}

/** Like `inTurns`, for a loop that awaits but may do no I/O: await the function that this gives in each round. */
export function pacer(): () => Promise<void> {
  let began = performance.now()
  return async () => {
    if (performance.now() - began < TURN_MS) return
    await nextTurn()
    began = performance.now()
  }
}
