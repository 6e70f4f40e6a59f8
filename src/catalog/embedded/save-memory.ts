import { setFlagsFromString } from 'node:v8'

const V8_FLAGS = [
  // Optimizing Postgres's largest functions takes hundreds of megabytes, at moments that can't be foreseen.
  '--liftoff-only',
  // By default the space for new objects grows to 48 MB.
  '--semi-space-growth-factor=1',
]

/** Trades speed for memory in the whole process, since the embedded database is for small machines. */
export function saveMemory(): void {
  for (const flag of V8_FLAGS) setFlagsFromString(flag)
}
