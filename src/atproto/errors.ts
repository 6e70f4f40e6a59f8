import { Unavailable } from '../async/unavailable.ts'
import { Refusal, type RefusalCode } from '../site/refusal.ts'

// A call into this folder fails in one of three ways: `AccountGone`, `Unavailable` (try again later), or a `Refusal`
// (the same would happen again, and the message is for the site's owner).

/** The account doesn't exist, or its PDS no longer offers it. It may come back. */
export class AccountGone extends Error {
  override readonly name = 'AccountGone'

  constructor(
    readonly did: string,
    /** `deleted`, `deactivated`, `takendown`, `suspended`, or any other status that the PDS reports. */
    readonly status: string,
    /** Says how this is known, if not from the PDS. */
    evidence?: string,
  ) {
    super(`The account ${did} is ${status === 'takendown' ? 'taken down' : status}${evidence ? `, ${evidence}` : ''}`)
  }
}

export class RateLimited extends Unavailable {
  override readonly name = 'RateLimited'
}

/** A 500: the server is up, but failed at this request. */
export class ServerFault extends Unavailable {}

const CODES: Record<number, RefusalCode> = {
  401: 'AuthenticationRequired',
  403: 'Forbidden',
  404: 'NotFound',
  413: 'PayloadTooLarge',
}

/** An XRPC error that a retry would not change. */
export class XrpcRefusal extends Refusal {
  constructor(
    readonly status: number,
    /** The XRPC name, such as `RecordNotFound`, if the answer had one. */
    readonly error: string | undefined,
    message: string,
  ) {
    super(CODES[status] ?? 'InvalidRequest', message)
  }
}

export function isXrpcError(error: unknown, ...names: string[]): error is XrpcRefusal {
  return error instanceof XrpcRefusal && names.includes(error.error ?? '')
}

/** Wraps a failed look-up of a DID or handle. Even a refusal does not prove that it is missing. */
export function lookupFailure(identifier: string, cause: unknown): unknown {
  if (!(cause instanceof Refusal || cause instanceof Unavailable)) return cause
  const message = `${identifier} can't be looked up. ${cause.message}`
  const retryAfterMs = cause instanceof Unavailable ? cause.retryAfterMs : undefined
  return new (cause instanceof RateLimited ? RateLimited : Unavailable)(message, { cause, retryAfterMs })
}

/** Untrusted text, made safe for a message: short, and without control characters. */
export function excerpt(text: string): string {
  return (text.length > 200 ? `${text.slice(0, 200)}…` : text).replace(/[\p{Cc}\p{Surrogate}]/gu, '\ufffd')
}
