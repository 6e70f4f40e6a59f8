// Errors are reported by code, since a driver's message may quote part of a URL, including its password.
import { randomUUID } from 'node:crypto'
import type { Redis } from 'ioredis'
import { within } from '../../async/timeouts.ts'
import { PREWARM_REPLIES, PREWARM_REQUESTS } from '../../catalog/changes/prewarm.ts'
import { CHANNEL } from '../../catalog/changes/pub-sub.ts'
import { connectRedis } from '../../catalog/changes/redis.ts'
import type { Config } from '../../server/config/config.ts'
import { codeOf, reasonOf } from '../../storage/errors.ts'
import { about, type Diagnosis } from './diagnosis.ts'

const WAIT_MS = 5000
/** The real ones, since Redis grants each by name. Running processes ignore a message of another shape. */
const CHANNELS = [CHANNEL, PREWARM_REQUESTS, PREWARM_REPLIES]

const redis = about('Redis')

const channelFault = (message: string): Diagnosis =>
  redis.error(message, `Allow PUBLISH and SUBSCRIBE on ${CHANNEL} and fenlight:*, or unset REDIS_URL.`)

function connectionFault(error: unknown): Diagnosis {
  if (/^(NOAUTH|WRONGPASS|NOPERM)/.test(reasonOf(error))) {
    return redis.error('It refused the login', 'Check the user and password in REDIS_URL.')
  }
  const code = codeOf(error) ?? 'no code'
  if (/CERT|SIGNATURE/.test(code)) {
    const advice = "Use the certificate's name in REDIS_URL. For a private authority, set NODE_EXTRA_CA_CERTS."
    return redis.error(`Its certificate is not trusted (${code})`, advice)
  }
  return redis.error(`It can't be reached (${code})`, 'Start it, or correct the scheme, host and port in REDIS_URL.')
}

async function passMessages(publisher: Redis, subscriber: Redis): Promise<void> {
  const sent = JSON.stringify({ doctor: randomUUID() })
  const awaited = new Set(CHANNELS)
  const heard = new Promise<void>((resolve) => {
    subscriber.on('message', (channel: string, message: string) => {
      if (message === sent) awaited.delete(channel)
      if (awaited.size === 0) resolve()
    })
  })
  await subscriber.subscribe(...CHANNELS)
  await Promise.all([heard, ...CHANNELS.map((channel) => publisher.publish(channel, sent))])
}

async function tryRedis(publisher: Redis, subscriber: Redis): Promise<Diagnosis> {
  // The cause comes as an event, and the call then fails with a bare "Connection is closed".
  let cause: unknown
  for (const client of [publisher, subscriber]) {
    client.on('error', (error) => {
      cause ??= error
    })
  }
  try {
    await within(WAIT_MS, Promise.all([publisher.ping(), subscriber.ping()]))
  } catch (error) {
    return connectionFault(cause ?? error)
  }
  try {
    await within(WAIT_MS, passMessages(publisher, subscriber))
    return redis.ok('It passes messages on')
  } catch (error) {
    return channelFault(codeOf(error) === 'ETIMEDOUT' ? 'A message did not arrive' : 'It refused to pass a message')
  }
}

export async function checkRedis({ redisUrl, databaseUrl }: Config): Promise<Diagnosis> {
  if (!redisUrl) {
    return redis.ok(databaseUrl ? 'Not used; edges poll Postgres for changes' : 'Not needed by one process')
  }
  const connect = (): Redis => connectRedis(redisUrl, { lazyConnect: true, retryStrategy: () => null })
  let clients: [Redis, Redis]
  try {
    clients = [connect(), connect()]
  } catch {
    return redis.error("Its URL can't be read", 'Check REDIS_URL. A password in it must be percent-encoded.')
  }
  return tryRedis(...clients).finally(() => {
    for (const client of clients) client.disconnect()
  })
}
