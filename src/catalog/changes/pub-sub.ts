import type { Redis } from 'ioredis'
import type { Logger } from 'pino'
import { type Repeating, repeat } from '../../async/repeat.ts'
import { broadcastChange, type Change, type LoggedChange } from './log.ts'
import { connectRedis } from './redis.ts'

export const CHANNEL = 'wisp:cache-invalidate'
const HEARTBEAT_MS = 1000
const TIMEOUT_MS = 2000

function parseMessage(message: string): Change | undefined {
  try {
    return broadcastChange.parse(JSON.parse(message))
  } catch {
    return undefined
  }
}

/** Redis pub/sub. It only spreads changes faster than polling does, so nothing is lost without it. */
export class PubSub {
  readonly #publisher: Redis
  readonly #subscriber: Redis
  readonly #heartbeat: Repeating
  readonly #listeners = new Map<string, (message: string) => void>()
  #subscribed = false
  #warned = false

  constructor(
    url: string,
    private readonly log: Logger,
    onChange: (change: Change) => void,
  ) {
    this.#publisher = this.#connect(url)
    this.#subscriber = this.#connect(url)
    this.#subscriber.on('ready', () => void this.#resubscribe())
    this.#subscriber.on('close', () => {
      this.#subscribed = false
    })
    this.#subscriber.on('message', (channel: string, message: string) => this.#listeners.get(channel)?.(message))
    this.subscribe(CHANNEL, (message) => {
      const change = parseMessage(message)
      if (change) onChange(change)
    })
    this.#heartbeat = repeat('The Redis heartbeat', HEARTBEAT_MS, log, () =>
      Promise.all([this.#ping(this.#publisher), this.#ping(this.#subscriber)]),
    )
  }

  get connected(): boolean {
    return this.#subscribed && this.#publisher.status === 'ready'
  }

  publishChange({ seq, change }: LoggedChange): void {
    if (change.action === 'identity' || change.action === 'reset') return
    void this.publish(CHANNEL, JSON.stringify({ ...change, streamId: `${seq}-0` }))
  }

  /** Says how many subscribers Redis passed the message to: none, if it is unavailable. */
  publish(channel: string, message: string): Promise<number> {
    return this.#publisher.publish(channel, message).catch((err: unknown) => {
      this.#reportOutage(err)
      return 0
    })
  }

  subscribe(channel: string, listener: (message: string) => void): void {
    this.#listeners.set(channel, listener)
    if (this.#subscriber.status === 'ready') void this.#resubscribe()
  }

  async close(): Promise<void> {
    await this.#heartbeat.stop()
    this.#publisher.disconnect()
    this.#subscriber.disconnect()
  }

  #connect(url: string): Redis {
    return connectRedis(url, {
      enableOfflineQueue: false,
      autoResubscribe: false,
      autoResendUnfulfilledCommands: false,
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
      disconnectTimeout: 100,
      retryStrategy: (attempt: number): number => Math.min(attempt * 100, 1000),
    }).on('error', (err: unknown) => this.#reportOutage(err))
  }

  async #resubscribe(): Promise<void> {
    try {
      await this.#subscriber.subscribe(...this.#listeners.keys())
      if (this.#warned) this.log.info('Redis is back')
      this.#subscribed = true
      this.#warned = false
    } catch (err) {
      this.#reportOutage(err)
      this.#subscriber.disconnect(true)
    }
  }

  /** A connection that is cut silently raises no error until something is sent and goes unanswered. */
  async #ping(connection: Redis): Promise<void> {
    if (connection.status !== 'ready') return
    try {
      await connection.ping()
    } catch (err) {
      this.#reportOutage(err)
      connection.disconnect(true)
    }
  }

  #reportOutage(error: unknown): void {
    // The message alone: an ioredis error carries the failed command, which may be AUTH.
    const reason = error instanceof Error ? error.message : String(error)
    if (!this.#warned) this.log.warn({ reason }, 'Redis is unavailable; changes are read from Postgres each second')
    this.#warned = true
  }
}
