import { readCookies } from '../cookies.ts'
import type { FileEntry } from '../files.ts'
import type { Conditions } from '../manifest.ts'
import { Budget } from '../match/budget.ts'
import type { Address } from '../path.ts'
import type { Site } from '../site.ts'
import type { Mount, OtherDeploys, Visit } from '../visit.ts'

/** Hears the reasons for a decision, a sentence at a time. */
export type Trace = (step: string) => void

/** What answers a request, before any header is chosen. */
export type Outcome =
  | { kind: 'file'; status: number; path: string; entry: FileEntry; isRewrite: boolean; isImmutable: boolean }
  | { kind: 'redirect'; status: number; location: string }
  | { kind: 'proxy'; url: string; mount: Mount | undefined }
  | { kind: 'page'; status: number; html: string }
  | { kind: 'challenge' }
  | { kind: 'preflight' }

/** One request being decided. It keeps track of what the answer turns on, for the sake of caches. */
export class RequestContext {
  readonly budget = new Budget()
  /** The request headers that a condition looked at. */
  readonly vary = new Set<string>()
  /** Nothing but host and path has had a say so far. */
  isStable = true
  /** A password or a role has had a say. */
  isPrivate = false
  /** Set once a password is asked for: whether the visitor's login opened any guard. */
  login: 'right' | 'wrong' | undefined
  missedAsset = false
  #cookies: ReturnType<typeof readCookies> | undefined
  #parameters: ReadonlyMap<string, string> | undefined
  #language: string | undefined

  constructor(
    readonly site: Site,
    readonly visit: Visit,
    readonly address: Address,
    readonly others: OtherDeploys,
    readonly trace: Trace | undefined,
  ) {}

  get isGet(): boolean {
    return this.visit.method === 'GET' || this.visit.method === 'HEAD'
  }

  /** The first value of a query parameter. */
  parameter(name: string): string | undefined {
    this.isStable = false
    this.#parameters ??= new Map([...new URLSearchParams(this.address.query)].reverse())
    return this.#parameters.get(name)
  }

  /** The first of the conditions that the visitor does not meet. */
  unmet({ country, language, cookie, role }: Conditions): string | undefined {
    this.isStable = false
    this.budget.spend(20 * [country, language, cookie, role].reduce((sum, list) => sum + (list?.length ?? 0), 0))
    if (role) this.isPrivate = true
    if (role && !this.visit.roles.some((held) => role.includes(held) || role.includes('*'))) return 'Role'
    if (country && !country.includes(this.#readCountry())) return 'Country'
    if (language && !this.#speaksOneOf(language)) return 'Language'
    if (cookie && !cookie.some((name) => this.#cookie(name) !== undefined)) return 'Cookie'
    return undefined
  }

  #header(name: string): string | undefined {
    this.vary.add(name)
    return this.visit.header(name)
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
