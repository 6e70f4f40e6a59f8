import { readCookies } from '../cookies.ts'
import type { FileEntry } from '../files.ts'
import type { Conditions } from '../manifest.ts'
import { Budget } from '../match/budget.ts'
import { type Address, encodePath, type RequestPath, readAddress } from '../path.ts'
import type { Site } from '../site.ts'
import type { Mount, OtherDeploys, Visit } from '../visit.ts'

/** Receives the reasons for a decision, one sentence at a time. */
export type Trace = (step: string) => void

/** What answers a request, before any header is chosen. */
export type Outcome =
  | { kind: 'file'; status: number; path: string; entry: FileEntry; isRewrite: boolean; isImmutable: boolean }
  | { kind: 'redirect'; status: number; location: string }
  | { kind: 'proxy'; url: string; mount: Mount | undefined }
  | { kind: 'page'; status: number; html: string }
  | { kind: 'challenge' }
  | { kind: 'preflight' }

/** What a decision can depend on, beside host and path. */
type Input = 'method' | 'query' | 'scheme' | 'headers' | 'roles' | 'other deploys'

/**
 * One request while it is being decided. The visit is private: its host and path are free to read, and everything
 * else goes through an accessor that records the read. So no routing code has to say whether its result can be cached.
 */
export class RequestContext {
  readonly budget = new Budget()
  readonly host: string
  readonly prefix: string
  /** HEAD appears as GET, because the two must get the same decision. */
  readonly method: string
  /** The request headers that a condition has read. */
  readonly vary = new Set<string>()
  /** Set once a password is required: whether the visitor's login passed any guard. */
  login: 'right' | 'wrong' | undefined
  missedAsset = false
  readonly #visit: Visit
  readonly #address: Address
  readonly #others: OtherDeploys
  #inputs = new Set<Input>()
  #isPrivate = false
  #cookies: ReturnType<typeof readCookies> | undefined
  #parameters: ReadonlyMap<string, string> | undefined
  #language: string | undefined

  constructor(
    readonly site: Site,
    visit: Visit,
    address: Address,
    others: OtherDeploys,
    readonly trace?: Trace,
  ) {
    this.#visit = visit
    this.#address = address
    this.#others = others
    this.host = visit.host
    this.prefix = visit.prefix
    this.method = visit.method === 'HEAD' ? 'GET' : visit.method
    if (!this.isGet) this.#inputs.add('method')
  }

  /** Whether only host and path have been read. A missed asset is never stable, as the next deploy may bring it. */
  get isStable(): boolean {
    return this.#inputs.size === 0 && !this.missedAsset
  }

  /** Whether the visitor's password or roles have been read. */
  get isPrivate(): boolean {
    return this.#isPrivate
  }

  get isGet(): boolean {
    return this.method === 'GET'
  }

  get address(): RequestPath {
    return this.#address
  }

  get scheme(): Visit['scheme'] {
    this.#inputs.add('scheme')
    return this.#visit.scheme
  }

  get query(): string {
    this.#inputs.add('query')
    return this.#address.query
  }

  get authorization(): string | undefined {
    this.#inputs.add('headers')
    this.#isPrivate = true
    return this.#visit.header('authorization')
  }

  /** Undefined when the live deploy is the one being visited, and then nothing else has been read. */
  get liveDeploy(): Site | undefined {
    if (this.#others.live) this.#inputs.add('other deploys')
    return this.#others.live
  }

  /** Counts as a read even if there are none, because the edge supplies them only after a miss. */
  get previousDeploys(): readonly Site[] {
    this.#inputs.add('other deploys')
    return this.#others.previous ?? []
  }

  /** The same visitor asking for another path. What it reads affects `isStable` here, but adds no header or trace. */
  withPath(path: string): RequestContext {
    const address = readAddress(encodePath(path)) ?? this.#address
    const context = new RequestContext(this.site, this.#visit, address, this.#others)
    context.#inputs = this.#inputs
    return context
  }

  /** The first value of a query parameter. */
  parameter(name: string): string | undefined {
    this.#parameters ??= new Map([...new URLSearchParams(this.query)].reverse())
    return this.#parameters.get(name)
  }

  /** The first of the conditions that the visitor does not meet. */
  unmet({ country, language, cookie, role }: Conditions): string | undefined {
    this.budget.spend(20 * [country, language, cookie, role].reduce((sum, list) => sum + (list?.length ?? 0), 0))
    if (role && !this.#roles().some((held) => role.includes(held) || role.includes('*'))) return 'Role'
    if (country && !country.includes(this.#readCountry())) return 'Country'
    if (language && !this.#speaksOneOf(language)) return 'Language'
    if (cookie && !cookie.some((name) => this.#cookie(name) !== undefined)) return 'Cookie'
    return undefined
  }

  #roles(): readonly string[] {
    this.#inputs.add('roles')
    this.#isPrivate = true
    return this.#visit.roles
  }

  #header(name: string): string | undefined {
    this.#inputs.add('headers')
    this.vary.add(name)
    return this.#visit.header(name)
  }

  #cookie(name: string): string | undefined {
    this.#cookies ??= readCookies(this.#header('cookie'))
    return this.#cookies[name]
  }

  #readCountry(): string {
    const sources = [this.#cookie('nf_country'), this.#header('cf-ipcountry'), this.#header('x-country')]
    return sources.find(Boolean)?.slice(0, 16).trim().toLowerCase() ?? ''
  }

  #speaksOneOf(languages: readonly string[]): boolean {
    this.#language ??= firstLanguage([this.#cookie('nf_lang'), this.#header('accept-language')].find(Boolean) ?? '')
    const spoken = this.#language
    return languages.some((each) => spoken === each || spoken.startsWith(`${each}-`))
  }
}

function firstLanguage(list: string): string {
  return (list.split(/[,;]/, 1)[0] ?? '').trim().toLowerCase()
}
