import { HTTPException } from 'hono/http-exception'
import type { ContentfulStatusCode } from 'hono/utils/http-status'
import { isOutage } from '../catalog/database.ts'
import { FAILURE_WINDOW_SECONDS, TooManyFailures } from '../net/failure-limit.ts'
import { Refusal, type RefusalCode } from '../site/refusal.ts'
import { isDiskFull, StorageUnavailable } from '../storage/errors.ts'

const STATUS: Readonly<Record<RefusalCode, ContentfulStatusCode>> = {
  InvalidRequest: 400,
  InvalidArchive: 400,
  InvalidDomain: 400,
  DomainLimitReached: 400,
  AuthenticationRequired: 401,
  Forbidden: 403,
  NotFound: 404,
  AlreadyClaimed: 409,
  AlreadyExists: 409,
  Conflict: 409,
  MissingBlobs: 409,
  PayloadTooLarge: 413,
  QuotaExceeded: 413,
  RateLimitExceeded: 429,
  TakenDown: 451,
}

const HEADERS: Readonly<Record<number, Record<string, string>>> = {
  401: { 'www-authenticate': 'Bearer' },
  429: { 'retry-after': String(FAILURE_WINDOW_SECONDS) },
  503: { 'retry-after': '5' },
}

export interface Failure {
  readonly status: ContentfulStatusCode
  readonly error: string
  readonly message: string
  readonly headers?: Record<string, string>
}

function classify(error: unknown): [ContentfulStatusCode, string, string] {
  if (error instanceof Refusal) return [STATUS[error.code], error.code, error.message]
  if (error instanceof TooManyFailures) return [429, 'RateLimitExceeded', error.message]
  if (error instanceof HTTPException && error.status < 500) return [error.status, 'InvalidRequest', error.message]
  if (isDiskFull(error)) {
    return [507, 'InsufficientStorage', "The server's disk is full. Delete sites or old deploys, or tell its operator."]
  }
  if (error instanceof StorageUnavailable) return [503, 'Unavailable', 'Storage is unavailable. Try again shortly.']
  if (isOutage(error)) return [503, 'Unavailable', 'The database is unavailable. Try again shortly.']
  const code = error instanceof Error && 'code' in error ? error.code : undefined
  // A NUL in text: the first code is from Postgres, the second from its client.
  if (code === '22021' || code === 'NUL_CHARACTER') return [400, 'InvalidRequest', 'Text may not hold a NUL character']
  return [500, 'InternalError', "Something went wrong. The server's log has the cause, under this request's id."]
}

/** The status, code and message that a client gets for an error. */
export function failureOf(thrown: unknown): Failure {
  const [status, error, message] = classify(thrown)
  return { status, error, message, headers: HEADERS[status] }
}
