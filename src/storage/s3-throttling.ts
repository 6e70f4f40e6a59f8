import { setTimeout as sleep } from 'node:timers/promises'
import type * as Sdk from '@aws-sdk/client-s3'
import { backOffMs } from '../async/back-off.ts'

/** R2 takes one write a second to a key, so an earlier try would be refused too. */
const BACK_OFF = { firstMs: 1000, longestMs: 4000 }

/** S3 asked for fewer requests: with 429 as R2 does, or with 503 as AWS and B2 do. */
export class Throttled extends Error {
  override name = 'Throttled'

  constructor(
    message: string,
    readonly retryAfterMs: number,
  ) {
    super(message)
  }
}

/** Has a client throw `Throttled`, which the SDK does not retry. Its own three tries are over in about a second. */
export function exposeThrottling(client: Sdk.S3): Sdk.S3 {
  client.middlewareStack.add(
    (next) => (args) =>
      next(args).catch((error: Sdk.S3ServiceException) => {
        const status = error.$response?.statusCode
        if (status !== 429 && status !== 503) throw error
        const seconds = Number(error.$response?.headers['retry-after']) || 0
        throw new Throttled(`${status} ${error.name}`, seconds * 1000)
      }),
    { step: 'deserialize', priority: 'high' },
  )
  return client
}

/** Tries again while S3 asks for fewer requests. Throws the last `Throttled` rather than wait past `maxWaitMs`. */
export async function retryWhileThrottled<T>(
  attempt: () => Promise<T>,
  maxWaitMs: number,
  signal?: AbortSignal,
): Promise<T> {
  const deadline = performance.now() + maxWaitMs
  for (let failures = 0; ; failures++) {
    try {
      return await attempt()
    } catch (error) {
      if (!(error instanceof Throttled)) throw error
      const pauseMs = backOffMs(BACK_OFF, failures)
      // Jittered, or writers that collided would collide again.
      const waitMs = Math.max(pauseMs, error.retryAfterMs) + (Math.random() * pauseMs) / 2
      if (performance.now() + waitMs > deadline) throw error
      await sleep(waitMs, undefined, { signal })
    }
  }
}
