import { Refusal } from '../site/refusal.ts'
import { instanceDid, isDid } from '../site/site-id.ts'

/** Whose repositories this instance hosts. */
export class Admission {
  readonly #instance: string
  readonly #allowed: ReadonlySet<string> | undefined

  /** Without `allowedDids`, anyone's. */
  constructor(
    baseHost: string,
    readonly allowedDids: readonly string[] | undefined,
  ) {
    this.#instance = instanceDid(baseHost)
    this.#allowed = allowedDids && new Set(allowedDids)
  }

  /** Never the instance's own DID: whoever controlled it would be the operator. */
  admits(did: string): boolean {
    return isDid(did) && did !== this.#instance && (this.#allowed?.has(did) ?? true)
  }

  check(did: string): void {
    if (!this.admits(did)) throw new Refusal('Forbidden', `This server does not host the repository of ${did}`)
  }
}
