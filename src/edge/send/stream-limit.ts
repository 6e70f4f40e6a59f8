import type { IncomingMessage } from 'node:http'
import { networkOf, type TrustedProxies } from '../../net/forwarded.ts'

/** A reader that has stalled holds about 300 kB. */
const MAX_PER_CLIENT = 400

export class TooManyStreams extends Error {
  override readonly name = 'TooManyStreams'
  override readonly message = 'Too many downloads are under way from your address.'
}

/** Bounds the streamed answers that one client has under way. */
export class StreamLimit {
  readonly #byClient = new Map<string, number>()

  constructor(private readonly trustedProxies: TrustedProxies) {}

  /** Throws `TooManyStreams` without calling `send`. */
  async run(request: IncomingMessage, send: () => Promise<void>): Promise<void> {
    const client = networkOf(this.trustedProxies.clientOf(request))
    const count = (): number => this.#byClient.get(client) ?? 0
    if (count() >= MAX_PER_CLIENT) throw new TooManyStreams()
    this.#byClient.set(client, count() + 1)
    try {
      await send()
    } finally {
      if (count() > 1) this.#byClient.set(client, count() - 1)
      else this.#byClient.delete(client)
    }
  }
}
