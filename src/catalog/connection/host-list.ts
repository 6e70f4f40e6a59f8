import { connect, type Socket } from 'node:net'
import postgres from 'postgres'
import { SingleFlight } from '../../async/single-flight.ts'
import { within } from '../../async/timeouts.ts'
import { readServerState, type ServerState } from './server-state.ts'

/** Less than the pool's `connect_timeout`, which includes the first choice of a host. */
const PROBE_MS = 2000

export interface Host {
  readonly host: string
  readonly port: number
}

/** `writes` needs the primary. The others are for reading, and settle for any host that answers. */
export type Preference = 'writes' | 'primary' | 'standby' | 'any'

interface Answer {
  readonly host: Host
  readonly state: ServerState
}

async function probe(url: string, host: Host): Promise<Answer> {
  const sql = postgres(url, { max: 1, onnotice: () => {} })
  Object.assign(sql.options, { host: [host.host], port: [host.port], target_session_attrs: undefined })
  try {
    return { host, state: await within(PROBE_MS, readServerState(sql)) }
  } finally {
    void sql.end({ timeout: 0 })
  }
}

/**
 * Keeps all of a pool's connections on one host of a multi-host URL. The driver would spread them, and a look-up on a
 * lagging standby could then be cached as newer than a change that was read from the primary.
 */
export class HostList {
  readonly #sockets = new Set<Socket>()
  readonly #choosing = new SingleFlight<Answer>()
  #current: Host | undefined

  constructor(
    private readonly url: string,
    private readonly hosts: readonly Host[],
    private readonly preference: Preference,
    private readonly onMove: (to: Host) => void,
  ) {}

  /** For the driver, which tries each host in turn. Only the chosen one gets a socket. */
  async connect(host: string, port: number): Promise<Socket> {
    const chosen = this.#current ?? (await this.choose()).host
    if (chosen.host !== host || chosen.port !== port) {
      throw Object.assign(new Error(`No connection to ${chosen.host}:${chosen.port}`), { code: 'CONNECTION_FAILED' })
    }
    const socket = connect({ host, port, noDelay: true })
    this.#sockets.add(socket)
    return socket.once('close', () => this.#sockets.delete(socket))
  }

  suits({ isReadOnly }: ServerState): boolean {
    return this.preference === 'any' || isReadOnly === (this.preference === 'standby')
  }

  /** Asks every host, and moves if another suits better than the current one. Throws if none can be used. */
  choose(): Promise<Answer> {
    return this.#choosing.run(async () => {
      const best = await this.#findBest()
      this.#moveTo(best.host)
      return best
    })
  }

  async #findBest(): Promise<Answer> {
    const current = this.#current
    const inOrder = current ? [current, ...this.hosts.filter((host) => host !== current)] : this.hosts
    const outcomes = inOrder.map((host) => probe(this.url, host).catch((error: Error) => error))
    let secondBest: Answer | undefined
    const errors: Error[] = []
    for (const pending of outcomes) {
      const outcome = await pending
      if (outcome instanceof Error) errors.push(outcome)
      else if (this.suits(outcome.state)) return outcome
      else secondBest ??= outcome
    }
    // A primary that is only slow must not lose its transactions to a standby, which could not take them anyway.
    const mustStay = current !== undefined && this.preference === 'writes'
    if (secondBest && (!mustStay || secondBest.host === current)) return secondBest
    // An error from Postgres, such as a wrong password, is more useful than another host's time-out.
    throw errors.find((error) => error instanceof postgres.PostgresError) ?? errors[0]
  }

  #moveTo(host: Host): void {
    const before = this.#current
    this.#current = host
    if (!before || before === host) return
    // Not a graceful close: the old host may be silent, and its connections would fill the pool until TCP gave up.
    for (const socket of this.#sockets) socket.destroy()
    this.onMove(host)
  }
}
