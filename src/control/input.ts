import type { IncomingMessage } from 'node:http'
import type { z } from 'zod'
import { JsonError, type JsonList, readJsonStream } from '../net/json-reader.ts'
import { formatBytes } from '../site/bytes.ts'
import { Refusal } from '../site/refusal.ts'
import type { Actor } from './actor.ts'

const MAX_BYTES = 256 * 1024
/** Enough for the largest settings. Kept low because zod collects every error, which is slow on a large body. */
const JSON_LIMITS = { characters: MAX_BYTES, values: 1000 }

interface WithIncoming {
  readonly env: { readonly incoming: IncomingMessage }
  /** Hono's variables, which have no actor before authentication. */
  readonly var: object & { readonly actor?: Actor }
}

/** The request's body. The connection stays open if reading stops early, so that an error can still be sent. */
export async function* bodyOf({ env }: WithIncoming): AsyncGenerator<Buffer> {
  try {
    yield* env.incoming.iterator({ destroyOnReturn: false })
  } catch (cause) {
    throw new Refusal('InvalidRequest', 'The upload was cut short', { cause })
  }
}

/** The request's body, up to `maxBytes`. A body can take hours, so the caller's access is checked again at its end. */
export async function* limitedBody(c: WithIncoming, maxBytes = MAX_BYTES): AsyncGenerator<Buffer> {
  let size = 0
  for await (const chunk of bodyOf(c)) {
    size += chunk.length
    if (size > maxBytes) throw new Refusal('PayloadTooLarge', `The body is past the limit of ${formatBytes(maxBytes)}`)
    yield chunk
  }
  await c.var.actor?.confirm?.()
}

/** Throws a `Refusal` that names the first invalid field. `place` is the path of `input` within the request. */
export function validate<T>(schema: z.ZodType<T>, input: unknown, place: readonly PropertyKey[] = []): T {
  const result = schema.safeParse(input)
  if (result.success) return result.data
  const [issue] = result.error.issues
  const field = [...place, ...(issue?.path ?? [])].join('.')
  throw new Refusal('InvalidRequest', [field, issue?.message.slice(0, 500)].filter(Boolean).join(': '))
}

export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw new Refusal('InvalidRequest', `${what} is not valid JSON`)
  }
}

/** An array in a body that may be far longer than the rest. */
export interface LongList<Item> {
  readonly field: string
  readonly item: z.ZodType<Item>
  /** Must throw once there are too many. */
  each(item: Item): void
}

/** The body as JSON, whatever its `Content-Type`. An empty one counts as `{}`. */
export async function jsonBody<T>(c: WithIncoming, schema: z.ZodType<T>): Promise<T> {
  return validate(schema, await readJson(limitedBody(c), JSON_LIMITS))
}

/** Like `jsonBody`, but each item of `list` is checked and handed over as it arrives. `schema` sees an empty array. */
export async function jsonWithList<T, Item>(
  body: AsyncIterable<Uint8Array>,
  schema: z.ZodType<T>,
  { field, item, each }: LongList<Item>,
): Promise<T> {
  const list: JsonList = { field, each: (value, index) => each(validate(item, value, [field, index])) }
  return validate(schema, await readJson(body, JSON_LIMITS, list))
}

/** Parses JSON without validating it. An empty body counts as `{}`. */
export async function readJson(...args: Parameters<typeof readJsonStream>): Promise<unknown> {
  try {
    const value = await readJsonStream(...args)
    return value === undefined ? {} : value
  } catch (error) {
    if (!(error instanceof JsonError)) throw error
    throw new Refusal(error.tooLong ? 'PayloadTooLarge' : 'InvalidRequest', `The body ${error.message}`)
  }
}
