import type { Admission } from '../../atproto/admission.ts'

/** This installation's name, address and sign-in settings. */
export interface Instance {
  readonly name: string
  readonly did: string
  /** Where browsers reach control. */
  readonly url: URL
  readonly adminToken: string | undefined
  readonly hasFirehose: boolean
  /** Who may sign in as an owner. */
  readonly admission: Admission
}

export const isLoopback = (hostname: string): boolean => /^((.+\.)?localhost|127\.0\.0\.1|\[::1\])$/.test(hostname)
