import postgres from 'postgres'
import { SingleFlight } from '../../async/single-flight.ts'
import { within } from '../../async/timeouts.ts'
import { type Host, HostList, type Preference } from './host-list.ts'
import { poolerSwitch } from './pooler.ts'
import { readServerState, type ServerState } from './server-state.ts'

const CHECK_MS = 2000

export interface ServerAddress {
  readonly url: string
  /** A query that outlasts this is cancelled, and its connection is closed if that goes unanswered too. */
  readonly timeoutSeconds?: number
  /** Of several hosts, one that the URL's `target_session_attrs` asks for will do, or else the first that answers. */
  readonly onlyReads?: boolean
}

const READING_PREFERENCES: Readonly<Record<string, Preference>> = {
  primary: 'primary',
  'read-write': 'primary',
  standby: 'standby',
  'prefer-standby': 'standby',
  'read-only': 'standby',
}

/** Connections to a Postgres server, whether it is reached directly, through a pooler, or as one of several hosts. */
export class ServerPool {
  readonly sql: postgres.Sql
  readonly #hosts: HostList | undefined
  readonly #setPooled: (isPooled: boolean) => void
  readonly #inspecting = new SingleFlight<ServerState>()
  #wasPrimary = false
  #isReconnecting = false

  constructor(
    address: ServerAddress,
    common: Parameters<typeof postgres>[1],
    private readonly onMove: (to?: Host) => void,
  ) {
    this.sql = postgres(address.url, {
      ...common,
      connect_timeout: 3,
      queue_timeout: 30,
      query_timeout: address.timeoutSeconds ?? 300,
      cancel_timeout: 1,
      keep_alive: 10,
      // PgBouncer refuses a login with any parameter that it does not know.
      connection: { application_name: 'fenlight' },
      // Called at the first login.
      onparameter: (name) => {
        if (name === 'server_version') this.#inspect().catch(() => {})
      },
    })
    this.#setPooled = poolerSwitch(this.sql.options, new URLSearchParams(address.url.split('?')[1]))
    // Until the server has shown that there is no pooler.
    this.#setPooled(true)
    this.#hosts = this.#takeOverHosts(address, (to) => {
      this.#setPooled(true)
      onMove(to)
    })
  }

  get hasSeveralHosts(): boolean {
    return this.#hosts !== undefined
  }

  /**
   * Throws if the server does not answer. With several hosts, it first moves to a better one if there is any.
   * `needsPrimary` is for a single host that should be the primary, even if it has not been so far.
   */
  async check(needsPrimary = false): Promise<ServerState> {
    const asking = within(CHECK_MS, this.#inspect())
    if (!this.#hosts) return this.#followName(await asking, needsPrimary)
    const state = await asking.catch(() => undefined)
    return state && this.#hosts.suits(state) ? state : (await this.#hosts.choose()).state
  }

  /** After a failover, a single name may lead to the new primary while open connections stay on the old one. */
  #followName(state: ServerState, needsPrimary: boolean): ServerState {
    if (!state.isReadOnly && this.#isReconnecting) this.onMove()
    this.#isReconnecting = state.isReadOnly && (needsPrimary || this.#wasPrimary)
    if (this.#isReconnecting) void this.sql.close()
    return state
  }

  /** Shared, so that checks don't pile up on a server that is silent. */
  #inspect(): Promise<ServerState> {
    return this.#inspecting.run(async () => {
      const state = await readServerState(this.sql)
      this.#setPooled(state.isPooled)
      this.#wasPrimary ||= !state.isReadOnly
      return state
    })
  }

  #takeOverHosts({ url, onlyReads }: ServerAddress, onMove: (to: Host) => void): HostList | undefined {
    const { options } = this.sql
    if (options.host.length === 1 || options.path) return undefined
    const hosts = options.host.map((host, index) => ({ host, port: options.port[index] ?? 5432 }))
    const preference = onlyReads ? (READING_PREFERENCES[options.target_session_attrs ?? ''] ?? 'any') : 'writes'
    const list = new HostList(url, hosts, preference, onMove)
    const socket = (_: unknown, host: string, port: number): Promise<unknown> => list.connect(host, port)
    Object.assign(options, { socket, target_session_attrs: undefined })
    return list
  }
}
