import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto'
import pLimit from 'p-limit'
import { Refusal } from '../../site/refusal.ts'

const COST = { N: 2 ** 15, r: 8, p: 3 }
const KEY_BYTES = 32
const MAX_WAITING = 32

/** One at a time, since the threads that hash are the ones that read visitors' files. */
const oneAtATime = pLimit(1)

function derive(password: string, salt: string, cost: typeof COST): Promise<Buffer> {
  if (oneAtATime.pendingCount >= MAX_WAITING) {
    throw new Refusal('RateLimitExceeded', 'Too many people are signing in. Try again in a minute.')
  }
  const options = { ...cost, maxmem: 256 * cost.N * cost.r }
  return oneAtATime(
    () =>
      new Promise<Buffer>((resolve, reject) =>
        scrypt(password.normalize('NFKC'), salt, KEY_BYTES, options, (error, key) =>
          error ? reject(error) : resolve(key),
        ),
      ),
  )
}

/** The result names its own cost, so that the cost can be raised without locking anyone out. */
export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('base64url')
  const key = await derive(password, salt, COST)
  return ['scrypt', COST.N, COST.r, COST.p, salt, key.toString('base64url')].join('$')
}

/** Takes as long without a hash as with one, so that the time doesn't tell which accounts exist. */
export async function matchesPassword(password: string, hash: string | undefined): Promise<boolean> {
  const [, N = COST.N, r = COST.r, p = COST.p, salt = '', key] = hash?.split('$') ?? []
  const offered = await derive(password, salt, { N: Number(N), r: Number(r), p: Number(p) })
  return key !== undefined && timingSafeEqual(offered, Buffer.from(key, 'base64url'))
}
