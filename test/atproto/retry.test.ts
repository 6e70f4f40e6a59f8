import { expect, it, vi } from 'vitest'
import { Unavailable } from '../../src/async/unavailable.ts'
import { RateLimited, XrpcRefusal } from '../../src/atproto/errors.ts'
import { createRetry } from '../../src/atproto/retry.ts'
import { Unsettled } from '../../src/atproto/settling.ts'

const limited = new RateLimited('429', { retryAfterMs: 5000 })
const expired = new XrpcRefusal(400, 'ExpiredToken', 'expired')
const failingOnce = (error) => vi.fn().mockRejectedValueOnce(error).mockResolvedValue('done')

it('waits once for calls that are limited together, and retries a temporary failure', async () => {
  const waitOut = vi.fn(() => new Promise(setImmediate))
  const calls = [limited, limited, new Unavailable('503')].map(failingOnce)
  expect(await Promise.all(calls.map(createRetry({ waitOut })))).toEqual(['done', 'done', 'done'])
  expect(waitOut.mock.calls).toEqual([[5000]])
})

it.each([
  ['a rate limit that does not end', limited, {}, 11],
  ['an unsettled site', new Unsettled('under way'), {}, 1],
  ['an expired token, without a session', expired, {}, 1],
  ['a token that is still expired after one renewal', expired, { hasSession: true }, 2],
])('gives up on %s', async (_, error, session, attempts) => {
  const call = vi.fn().mockRejectedValue(error)
  await expect(createRetry({ waitOut: async () => {} }, session)(call)).rejects.toBe(error)
  expect(call).toHaveBeenCalledTimes(attempts)
})
