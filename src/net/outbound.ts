import type { LookupAddress } from 'node:dns'
import { lookup } from 'node:dns/promises'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import { isIP, type LookupFunction } from 'node:net'
import { WebSocket } from 'ws'
import { type AllowList, isListed, isPublicAddress, withoutBrackets } from './address-guard.ts'
import { OutboundError } from './errors.ts'
import { type Call, exchange } from './exchange.ts'
import { type FetchLimits, fetchThrough } from './fetch.ts'

export { OutboundError } from './errors.ts'
export type { FetchLimits } from './fetch.ts'

interface OutboundOptions {
  readonly allow: AllowList
  /** Finds a name's addresses. The system's resolver by default. */
  readonly resolve?: (hostname: string) => Promise<LookupAddress[]>
}

/** Whom a connection may reach: public addresses and the allow list, or the list alone. */
type Reach = 'public' | 'listed'

// The timeout closes idle connections only.
const POOL = { keepAlive: true, maxFreeSockets: 32, timeout: 4000 }

/**
 * The one way to call a host that someone else named. A name is resolved once for each connection, and the socket
 * gets only the addresses that passed the guard, so a name can't change its answer in between.
 */
export class Outbound {
  readonly #allow: AllowList
  readonly #resolve: (hostname: string) => Promise<LookupAddress[]>
  readonly #sockets = new Set<WebSocket>()
  readonly #secure = new https.Agent(POOL)
  // Two pools, or a connection to a public host could be reused by a call that may reach only listed ones.
  readonly #plain = { public: new http.Agent(POOL), listed: new http.Agent(POOL) }
  #closed = false

  constructor({ allow, resolve = (hostname) => lookup(hostname, { all: true }) }: OutboundOptions) {
    this.#allow = allow
    this.#resolve = resolve
  }

  /**
   * Stands in for the global `fetch`, with 30 s and 16 MiB unless `limits` say otherwise. Plain HTTP reaches listed
   * hosts only. The call, or the reading of its body, fails with an `OutboundError` or the caller's abort reason.
   */
  readonly fetch = (input: string | URL | Request, init?: RequestInit, limits?: FetchLimits): Promise<Response> =>
    fetchThrough((url, call) => this.send(url, call, 'listed'), input, init, limits)

  /** One request, as it is given. `plainReach` is whom it may reach if `url` is plain HTTP. */
  async send(url: URL, call: Call, plainReach: Reach): Promise<IncomingMessage> {
    if (url.protocol === 'https:')
      return exchange(url, call, { agent: this.#secure, lookup: this.#guard(url, 'public') })
    if (url.protocol !== 'http:') throw new OutboundError('InvalidUrl', `${url.protocol} URLs can't be fetched`)
    return exchange(url, call, { agent: this.#plain[plainReach], lookup: this.#guard(url, plainReach) })
  }

  /**
   * A WebSocket that is still connecting, so that listeners attached at once miss nothing. `ws:` reaches listed hosts
   * only. A URL that can be refused without a look-up throws; any later failure is an `error` event.
   */
  socket(address: string | URL, { maxMessageBytes = 8 * 1024 ** 2, timeoutMs = 15_000 } = {}): WebSocket {
    const url = URL.canParse(String(address)) ? new URL(address) : undefined
    if (url?.protocol !== 'ws:' && url?.protocol !== 'wss:') {
      throw new OutboundError('InvalidUrl', 'A WebSocket URL must start with ws:// or wss://')
    }
    const options = {
      lookup: this.#guard(url, url.protocol === 'wss:' ? 'public' : 'listed'),
      maxPayload: maxMessageBytes,
      handshakeTimeout: timeoutMs,
      followRedirects: false,
    }
    const socket = new WebSocket(url, options)
    this.#sockets.add(socket)
    return socket.once('close', () => this.#sockets.delete(socket))
  }

  /** Ends every connection, also those in use, and refuses new ones. */
  async close(): Promise<void> {
    this.#closed = true
    for (const agent of [this.#secure, this.#plain.public, this.#plain.listed]) agent.destroy()
    // Ending one that is still connecting is reported as an error.
    for (const socket of this.#sockets) socket.on('error', () => {}).terminate()
  }

  #guard(url: URL, reach: Reach): LookupFunction {
    if (this.#closed) throw new OutboundError('Unreachable', `${url.host} was not called: the server is stopping`)
    const host = withoutBrackets(url.hostname)
    const port = Number(url.port || (url.protocol === 'https:' || url.protocol === 'wss:' ? 443 : 80))
    const passes = (address: string): boolean =>
      isListed(this.#allow, host, port) ||
      isListed(this.#allow, address, port) ||
      (reach === 'public' && isPublicAddress(address))
    // A socket looks nothing up when it is given an address.
    if (isIP(host) && !passes(host)) throw blocked(url, reach)

    return (hostname, { all }, callback) => {
      this.#resolve(hostname).then(
        (found) => {
          const addresses = found.filter(({ address }) => passes(address))
          const [first] = addresses
          if (!first) callback(blocked(url, reach), [])
          else if (all) callback(null, addresses)
          else callback(null, first.address, first.family)
        },
        (error) => callback(error, []),
      )
    }
  }
}

function blocked(url: URL, reach: Reach): OutboundError {
  const problem = reach === 'public' ? 'is not at a public address' : 'would be called without TLS'
  return new OutboundError('Blocked', `${url.host} ${problem}, and OUTBOUND_ALLOW does not name it`)
}
