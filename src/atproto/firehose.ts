import { once } from 'node:events'
import { addAbortSignal } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { createWebSocketStream, type WebSocket } from 'ws'
import { backOffMs } from '../async/back-off.ts'
import type { Outbound } from '../net/outbound.ts'
import { Refusal } from '../site/refusal.ts'
import { excerpt } from './errors.ts'
import type { Position } from './gaps.ts'
import type { FirehoseEvent, Frame, Protocol } from './hints.ts'
import { jetstream } from './jetstream.ts'
import { subscribeRepos } from './subscribe-repos.ts'

export interface FirehoseSource {
  /** `repos` is `subscribeRepos`, of a relay or a PDS. */
  readonly kind: 'jetstream' | 'repos'
  /** `ws(s):`, or `http(s):` for the same. */
  readonly url: string
}

export type FirehoseStatus =
  | { readonly kind: 'connected' }
  | { readonly kind: 'disconnected'; readonly error: Error; readonly retryInMs: number }
  /** The frame is skipped. */
  | { readonly kind: 'malformed'; readonly error: unknown }

export interface FirehoseOptions {
  readonly outbound: Pick<Outbound, 'socket'>
  readonly source: FirehoseSource
  /** The cursor of the last event handled. Without one, the stream starts from now. */
  readonly cursor?: number
  /** That event's time, which helps to detect gaps. */
  readonly cursorTimeMs?: number
  /** Hints for these accounts only. */
  readonly dids?: readonly string[]
  /**
   * Called for one event at a time, and the connection is slowed to its pace. If it throws, the event comes again after a
   * reconnect. Any event may come more than once.
   */
  readonly onEvent: (event: FirehoseEvent) => Promise<void> | void
  readonly onStatus?: (status: FirehoseStatus) => void
  readonly signal: AbortSignal
  /** A connection that answers no ping for this long is dropped. */
  readonly heartbeatMs?: number
}

const BACK_OFF = { firstMs: 250, longestMs: 30_000, jitter: 0.5 }
/** A connection that lasts this long resets the back-off. */
const STEADY_MS = 10_000
/** How often the cursor is reported while no event is of interest. */
const CHECKPOINT_MS = 5000
/** More would make too long a URL. */
const MAX_DIDS_IN_URL = 100
/** Queued among the frames when the connection is alive and has had nothing to send. */
const QUIET = Symbol('quiet')

/** For logs and the catalog, so without the URL's credentials and query. */
export function nameOfSource({ url }: FirehoseSource): string {
  const { host, pathname } = new URL(url)
  return host + pathname.replace(/\/$/, '')
}

/** Follows a firehose, reconnecting as needed. Resolves once `signal` has aborted and `onEvent` has returned. */
export async function followFirehose(options: FirehoseOptions): Promise<void> {
  const { signal, onStatus } = options
  const follower = new Follower(options)
  let failures = 0
  while (!signal.aborted) {
    const started = Date.now()
    const error = await follower.listen().catch((cause) => (cause instanceof Error ? cause : new Error(String(cause))))
    if (signal.aborted) return
    if (Date.now() - started > STEADY_MS && follower.connected) failures = 0
    const retryInMs = backOffMs(BACK_OFF, failures++)
    onStatus?.({ kind: 'disconnected', error, retryInMs })
    await sleep(retryInMs, undefined, { signal }).catch(() => {})
  }
}

class Follower {
  /** Whether the last attempt got as far as an open connection. */
  connected = false
  readonly #protocol: Protocol
  readonly #dids: ReadonlySet<string> | undefined
  #cursor: number | undefined
  /** The last event handled. */
  #last: Position | undefined
  /** The position that the first event after a reconnect is checked against. */
  #resumedFrom: Position | undefined
  #missedEvents = false
  #reportedAt = 0

  constructor(private readonly options: FirehoseOptions) {
    const { source, dids = [], cursor, cursorTimeMs } = options
    const address = source.url.replace(/^http/, 'ws')
    if (!/^wss?:\/\//.test(address) || !URL.canParse(address)) {
      throw new Refusal('InvalidRequest', "The firehose's address must be a ws, wss, http or https URL")
    }
    const url = new URL(address)
    this.#protocol =
      source.kind === 'repos' ? subscribeRepos(url) : jetstream(url, dids.length > MAX_DIDS_IN_URL ? [] : dids)
    this.#dids = options.dids && new Set(dids)
    this.#cursor = cursor ?? this.#protocol.now?.()
    this.#last = cursor === undefined ? undefined : { cursor, timeMs: cursorTimeMs }
  }

  /** One connection. It always ends in an error, which says why. */
  async listen(): Promise<never> {
    const { outbound, signal, onStatus, heartbeatMs = 30_000 } = this.options
    this.connected = false
    this.#resumedFrom = this.#last
    if (this.#cursor !== undefined && this.#protocol.isTooOld?.(this.#cursor)) this.#missedEvents = true
    const socket = outbound.socket(this.#protocol.url(this.#cursor))
    const frames = addAbortSignal(signal, createWebSocketStream(socket, { readableObjectMode: true }))
    // An error that comes while nothing is reading is still thrown by the next read.
    frames.on('error', () => {})
    this.#watchRefusal(socket)
    try {
      await once(socket, 'open', { signal })
      this.connected = true
      watchHeartbeat(socket, heartbeatMs, {
        onSilence: () => frames.destroy(new Error('The firehose went silent')),
        onQuiet: () => frames.push(QUIET),
      })
      onStatus?.({ kind: 'connected' })
      // Reported only once connected, so that no change falls between the resync and the new events.
      if (this.#missedEvents) await this.#reportGap()
      for await (const frame of frames)
        await (frame === QUIET ? this.#advanceWhileQuiet() : this.#handle(this.#parse(frame)))
      throw new Error('The firehose closed the connection')
    } finally {
      frames.destroy()
      if (this.#cursor === undefined) this.#missedEvents = true
    }
  }

  /** Jetstream v2 refuses the handshake for a cursor that it no longer has. */
  #watchRefusal(socket: WebSocket): void {
    socket.once('error', ({ message }) => {
      if (message !== 'Unexpected server response: 400') return
      this.#cursor = undefined
      this.#missedEvents = true
    })
  }

  #parse(frame: Buffer | string): Frame {
    try {
      return this.#protocol.parse(frame)
    } catch (error) {
      this.options.onStatus?.({ kind: 'malformed', error })
      return { type: 'other' }
    }
  }

  async #handle(frame: Frame): Promise<void> {
    if (frame.type === 'outdated') return this.#reportGap()
    if (frame.type === 'error') {
      // The source has restarted its numbering, or it is a different source.
      if (frame.name === 'FutureCursor' || frame.name === 'CursorTooOld') this.#cursor = undefined
      throw new Error(`The firehose said ${excerpt(frame.name)}`)
    }
    if (frame.type === 'other') return

    const { cursor, timeMs } = frame
    const hints = frame.hints.filter((hint) => !this.#dids || !('did' in hint) || this.#dids.has(hint.did))
    if (this.#resumedFrom && this.#protocol.isGap(this.#resumedFrom, frame)) {
      this.#cursor = Math.max(cursor - 1, 0)
      await this.#reportGap()
    }
    this.#resumedFrom = undefined
    // If the very first event fails, a reconnect needs a cursor to replay it from.
    this.#cursor ??= Math.max(cursor - 1, 0)
    if (hints.length > 0 || Date.now() - this.#reportedAt > CHECKPOINT_MS) {
      await this.options.onEvent({ hints, cursor, timeMs })
      this.#reportedAt = Date.now()
    }
    this.#cursor = cursor
    this.#last = { cursor, timeMs }
  }

  /** Advances the cursor of a quiet stream, or a day without events would look like a day offline. */
  async #advanceWhileQuiet(): Promise<void> {
    const cursor = this.#cursor === undefined ? undefined : this.#protocol.whileQuiet?.(this.#cursor)
    if (cursor === undefined) return
    await this.options.onEvent({ hints: [], cursor, timeMs: Date.now() })
    this.#cursor = cursor
  }

  async #reportGap(): Promise<void> {
    // One gap is reported once.
    this.#last = undefined
    this.#resumedFrom = undefined
    this.#missedEvents = true
    await this.options.onEvent({ hints: [{ kind: 'gap' }], cursor: this.#cursor, timeMs: Date.now() })
    this.#missedEvents = false
  }
}

function watchHeartbeat(
  socket: WebSocket,
  intervalMs: number,
  { onSilence, onQuiet }: Record<'onSilence' | 'onQuiet', () => void>,
): void {
  let heard = true
  let isQuiet = false
  const hear = (): void => {
    heard = true
  }
  const timer = setInterval(() => {
    if (!heard) return onSilence()
    if (isQuiet && socket.readyState === socket.OPEN) onQuiet()
    isQuiet = !socket.isPaused
    // While the handler is behind nothing is read, pongs included.
    heard = socket.isPaused
    socket.ping()
  }, intervalMs)
  socket.on('pong', hear).on('message', () => {
    isQuiet = false
    hear()
  })
  socket.once('close', () => clearInterval(timer))
}
