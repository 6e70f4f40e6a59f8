import type { LogLevel, LogLine } from '../../catalog/monitoring/fleet.ts'

const MAX_LINES_PER_LEVEL = 100
const MAX_FIELDS = 12
const MAX_TEXT_LENGTH = 500
const HIDDEN = '[hidden]'
const SECRET_FIELD = /token|secret|password|authorization|cookie|credential/i
const URL_LOGIN = /(?<=:\/\/)[^\s/]*(?=@)/g
const URL_QUERY = /(?<=\S\?)[^\s"'=]+=[^\s"']*/g

type Entry = Omit<LogLine, 'role' | 'process'>

/**
 * A process's log lines on their way to the catalog. They end up in a database and on a web page, so only plain
 * fields and the messages of errors are kept, and whatever looks like a secret is hidden.
 */
export class LogBuffer {
  readonly #entries: Record<LogLevel, Entry[]> = { info: [], warn: [], error: [] }

  constructor(private readonly secrets: readonly string[]) {}

  /** `args` are as given to the logger, and `bindings` its own. When full, it drops new lines. */
  add(level: LogLevel, args: readonly unknown[], bindings: Record<string, unknown> = {}): void {
    const [first, second] = args
    const fields = typeof first === 'object' && first !== null ? first : {}
    const text = String(typeof first === 'string' ? first : (second ?? ''))
    // Request lines would crowd out everything else.
    if (text === 'visit' || text === 'request') return
    if (this.#entries[level].length >= MAX_LINES_PER_LEVEL) return
    // The process is named beside each line already.
    const { role, pid, worker, ...context } = bindings
    const detail = this.#detailOf({ ...context, ...(fields instanceof Error ? { err: fields } : fields) })
    this.#entries[level].push({ at: new Date(), level, message: this.#clean(text), detail })
  }

  /** If `store` fails the lines are kept, so that an outage can be read about afterwards. */
  async flush(store: (entries: Entry[]) => Promise<void>): Promise<void> {
    const taken = Object.values(this.#entries).map((entries) => ({ entries, count: entries.length }))
    const batch = taken.flatMap(({ entries }) => entries)
    if (batch.length === 0) return
    await store(batch)
    for (const { entries, count } of taken) entries.splice(0, count)
  }

  #detailOf(fields: object): Entry['detail'] {
    const detail: Record<string, string | number | boolean> = {}
    for (const [name, value] of Object.entries(fields).slice(0, MAX_FIELDS)) {
      if (SECRET_FIELD.test(name)) continue
      if (value instanceof Error) detail.error = this.#clean(value.message || value.name)
      else if (typeof value === 'string') detail[name] = this.#clean(value)
      else if (typeof value === 'boolean' || Number.isFinite(value)) detail[name] = value
    }
    return detail
  }

  #clean(text: string): string {
    const withoutKnown = this.secrets.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text)
    const short = withoutKnown
      .slice(0, 4 * MAX_TEXT_LENGTH)
      .replace(URL_LOGIN, HIDDEN)
      .replace(URL_QUERY, HIDDEN)
    // Postgres refuses a NUL, and half of a surrogate pair.
    return short.slice(0, MAX_TEXT_LENGTH).replace(/[\0\p{Surrogate}]/gu, '\uFFFD')
  }
}
