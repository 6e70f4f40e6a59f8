/** The cold tier is unreachable, slow or giving wrong bytes. It says nothing of whether the object exists. */
export class StorageUnavailable extends Error {
  override name = 'StorageUnavailable'
}

/** Carries a miss up to `read`, which returns it as a value. In the middle of a stream it is an outage. */
export class ObjectMissing extends StorageUnavailable {
  constructor(key: string) {
    super(`The cold tier has no object ${key}`)
  }
}

export class WrongBytes extends StorageUnavailable {
  constructor(key: string) {
    super(`The cold tier's bytes for ${key} don't match their size and hash`)
  }
}

/** A warm file can't be written or trusted. Readers never see this: they go on from the cold tier. */
export class DiskFailure extends Error {
  override name = 'DiskFailure'

  constructor(key: string, cause: unknown) {
    super(`The warm tier failed for ${key}: ${reasonOf(cause)}`, { cause })
  }
}

export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined
}

/** Looks through the error's causes too. 53100 is Postgres's code for it. */
export function isDiskFull(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  return ['ENOSPC', 'EDQUOT', '53100'].includes(codeOf(error) ?? '') || isDiskFull(error.cause)
}

export function reasonOf(error: unknown): string {
  // A refused connection to a host with several addresses has a code and no message.
  return error instanceof Error ? error.message || (codeOf(error) ?? error.name) : String(error)
}
