import { pacer } from '../async/turns.ts'

/** Bounds on one call of `JSON.parse`, and so on what a schema then has to look through. */
interface JsonLimits {
  readonly characters: number
  readonly values: number
}

/** A field of the top-level object whose array may be long. */
export interface JsonList {
  readonly field: string
  /** Throwing ends the reading. */
  each(item: unknown, index: number): void
}

/** The message continues a sentence, as in "The body …". */
export class JsonError extends Error {
  override readonly name = 'JsonError'

  constructor(
    message: string,
    readonly tooLong = false,
  ) {
    super(message)
  }
}

/**
 * Parses JSON as it arrives, in short steps whatever it holds. Each item of `list` is parsed by itself and handed over,
 * and the array in the result is empty. `limits` holds for each item, and for all the rest together.
 * Gives undefined if there is only white space.
 */
export async function readJsonStream(
  source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  limits: JsonLimits,
  list?: JsonList,
): Promise<unknown> {
  const splitter = new Splitter(limits, list)
  const decoder = new TextDecoder('utf-8', { fatal: true })
  const decode = (chunk?: Uint8Array): string => {
    try {
      return decoder.decode(chunk, { stream: chunk !== undefined })
    } catch {
      throw new JsonError('is not UTF-8, as JSON must be')
    }
  }
  const pace = pacer()
  for await (const chunk of source) {
    splitter.write(decode(chunk))
    await pace()
  }
  splitter.write(decode())
  return splitter.end()
}

/** Text that will be parsed in one go. */
class Part {
  text = ''
  #values = 0

  constructor(private readonly limits: JsonLimits) {}

  append(text: string): void {
    this.text += text
    const max = this.limits.characters
    if (this.text.length <= max) return
    throw new JsonError(`is past the limit of ${max.toLocaleString('en')} characters in one place`, true)
  }

  countValue(): void {
    const max = this.limits.values
    if (++this.#values > max)
      throw new JsonError(`is past the limit of ${max.toLocaleString('en')} values in one place`)
  }

  parse(): unknown {
    try {
      return JSON.parse(this.text)
    } catch {
      throw new JsonError('is not valid JSON')
    }
  }
}

/** Follows strings and brackets only as far as it takes to tell where items end. `JSON.parse` checks the syntax. */
class Splitter {
  readonly #rest: Part
  /** Set while inside the list. */
  #item: Part | undefined
  #items = 0
  #depth = 0
  #inString = false
  #escaped = false

  constructor(
    private readonly limits: JsonLimits,
    private readonly list: JsonList | undefined,
  ) {
    this.#rest = new Part(limits)
  }

  write(text: string): void {
    let start = 0
    for (let at = 0; at < text.length; at++) {
      const char = text[at]
      if (this.#escaped) this.#escaped = false
      else if (char === '"') this.#inString = !this.#inString
      else if (this.#inString) this.#escaped = char === '\\'
      else if (this.#item && this.#depth === 2 && (char === ',' || char === ']')) {
        this.#item.append(text.slice(start, at))
        start = at + 1
        this.#endItem(this.#item, char === ']')
      } else if (char === '[' && this.#depth === 1 && !this.#item) {
        this.#rest.append(text.slice(start, at + 1))
        start = at + 1
        this.#beginArray()
      } else if (char === '[' || char === '{' || char === ',') {
        this.#part.countValue()
        if (char !== ',') this.#depth++
      } else if (char === ']' || char === '}') this.#depth--
    }
    this.#part.append(text.slice(start))
  }

  end(): unknown {
    this.#rest.text = this.#rest.text.trim()
    if (this.#rest.text === '') return undefined
    const value = this.#rest.parse()
    // The list is still in there if its field's name was written with escapes.
    const missed: unknown = this.list && Object(value)[this.list.field]
    if (Array.isArray(missed)) for (const item of missed.splice(0)) this.list?.each(item, this.#items++)
    return value
  }

  get #part(): Part {
    return this.#item ?? this.#rest
  }

  #beginArray(): void {
    this.#depth++
    this.#rest.countValue()
    const field = /[{,]\s*"(\w+)"\s*:\s*\[$/.exec(this.#rest.text.slice(-200))?.[1]
    if (!this.list || field !== this.list.field) return
    if (this.#items > 0) throw new JsonError(`has "${field}" twice`)
    this.#item = new Part(this.limits)
  }

  #endItem(item: Part, isLast: boolean): void {
    const isEmptyList = isLast && this.#items === 0 && item.text.trim() === ''
    if (!isEmptyList) this.list?.each(item.parse(), this.#items++)
    this.#item = isLast ? undefined : new Part(this.limits)
    if (!isLast) return
    this.#depth--
    this.#rest.append(']')
  }
}
