import type { IncomingMessage } from 'node:http'
import type { z } from 'zod'
import { formatBytes } from '../site/bytes.ts'
import { Refusal } from '../site/refusal.ts'

const DEFAULT_MAX_BYTES = 256 * 1024

interface WithIncoming {
  readonly env: { readonly incoming: IncomingMessage }
}

/** The request's body. Giving up on it leaves the connection open, so that the refusal can be sent. */
export async function* bodyOf({ env }: WithIncoming): AsyncGenerator<Buffer> {
  try {
    yield* env.incoming.iterator({ destroyOnReturn: false })
  } catch (cause) {
    throw new Refusal('InvalidRequest', 'The upload was cut short', { cause })
  }
}

/** Throws a `Refusal` that names the first field at fault. */
export function validate<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input)
  if (result.success) return result.data
  const [issue] = result.error.issues
  throw new Refusal('InvalidRequest', [issue?.path.join('.'), issue?.message].filter(Boolean).join(': '))
}

export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw new Refusal('InvalidRequest', `${what} is not valid JSON`)
  }
}

/** The body as JSON, whatever its `Content-Type`. An empty one counts as `{}`. */
export async function jsonBody<T>(c: WithIncoming, schema: z.ZodType<T>, maxBytes = DEFAULT_MAX_BYTES): Promise<T> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of bodyOf(c)) {
    size += chunk.length
    if (size > maxBytes) throw new Refusal('PayloadTooLarge', `The body is past the limit of ${formatBytes(maxBytes)}`)
    chunks.push(chunk)
  }
  const text = new TextDecoder().decode(Buffer.concat(chunks)).trim()
  return validate(schema, text === '' ? {} : parseJson(text, 'The body'))
}
