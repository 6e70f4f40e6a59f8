import { Resolver } from 'node:dns/promises'
import { onAbort } from '../async/timeouts.ts'

const TIMEOUT_MS = 1500
const TRIES = 2
/** The codes for a server that answered, and said that there is no such record. */
const ABSENT = new Set(['ENOTFOUND', 'ENODATA'])

/** DNS gave no answer, which says nothing of whether the record exists. */
export class DnsUnanswered extends Error {
  override readonly name = 'DnsUnanswered'
}

/** Each look-up gives an empty list for a record that does not exist, and throws `DnsUnanswered` if it can't tell. */
export class Dns {
  /** Without `servers`, the system's resolvers are asked. */
  constructor(private readonly servers?: readonly string[]) {}

  async txt(name: string, signal?: AbortSignal): Promise<string[]> {
    const records = await this.#ask(name, (resolver) => resolver.resolveTxt(name), signal)
    return records.map((pieces) => pieces.join(''))
  }

  cname(name: string, signal?: AbortSignal): Promise<string[]> {
    return this.#ask(name, (resolver) => resolver.resolveCname(name), signal)
  }

  async addresses(name: string, signal?: AbortSignal): Promise<string[]> {
    const families = await Promise.all([
      this.#ask(name, (resolver) => resolver.resolve4(name), signal),
      this.#ask(name, (resolver) => resolver.resolve6(name), signal),
    ])
    return families.flat()
  }

  async #ask<T>(name: string, query: (resolver: Resolver) => Promise<T[]>, signal?: AbortSignal): Promise<T[]> {
    signal?.throwIfAborted()
    // One for each query: a resolver may cache answers, and can only cancel all of its queries at once.
    const resolver = new Resolver({ timeout: TIMEOUT_MS, tries: TRIES })
    if (this.servers?.length) resolver.setServers(this.servers)
    const stopListening = onAbort(signal, () => resolver.cancel())
    try {
      return await query(resolver)
    } catch (cause) {
      signal?.throwIfAborted()
      const { code = 'no reason given' } = cause as NodeJS.ErrnoException
      if (ABSENT.has(code)) return []
      throw new DnsUnanswered(`DNS gave no answer for ${name} (${code})`, { cause })
    } finally {
      stopListening()
    }
  }
}
