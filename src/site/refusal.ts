export type RefusalCode =
  | 'InvalidRequest'
  | 'InvalidArchive'
  | 'InvalidDomain'
  | 'DomainLimitReached'
  | 'AuthenticationRequired'
  | 'Forbidden'
  | 'NotFound'
  | 'AlreadyClaimed'
  | 'AlreadyExists'
  | 'Conflict'
  | 'MissingBlobs'
  | 'PayloadTooLarge'
  | 'QuotaExceeded'
  | 'RateLimitExceeded'
  | 'TakenDown'

/** What was asked can't be done, through no fault of the server. The message is written for whoever asked. */
export class Refusal extends Error {
  override readonly name = 'Refusal'

  constructor(
    readonly code: RefusalCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}
