type OutboundFailure = 'InvalidUrl' | 'Blocked' | 'Unreachable' | 'Timeout' | 'TooLarge' | 'BadResponse'

/** A call to another host failed. The message names the host, and never a path, a query or a resolved address. */
export class OutboundError extends Error {
  override readonly name = 'OutboundError'

  constructor(
    readonly code: OutboundFailure,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

/** Wraps whatever a socket, TLS or a decoder threw during a call to `url`. */
export function outboundError(url: URL, cause: unknown): OutboundError {
  if (cause instanceof OutboundError) return cause
  const code = cause instanceof Error && 'code' in cause ? String(cause.code) : 'no cause given'
  return /^(HPE_|Z_|ERR__ERROR_)/.test(code)
    ? new OutboundError('BadResponse', `${url.host} sent an answer that can't be read (${code})`, { cause })
    : new OutboundError('Unreachable', `The connection to ${url.host} failed (${code})`, { cause })
}
