export interface Limits {
  readonly files: number
  /** One file, decoded. */
  readonly fileBytes: number
  /** All files together, decoded. */
  readonly siteBytes: number
  /** The size of `_redirects`, and of `_headers`. */
  readonly ruleFileBytes: number
  /** The rules in `_redirects`, and in `_headers`. */
  readonly rules: number
}

const MiB = 1024 ** 2
const ruleLimits = { ruleFileBytes: 5 * MiB, rules: 50_000 }

export const DIRECT_LIMITS: Limits = { files: 100_000, fileBytes: 1024 * MiB, siteBytes: 5120 * MiB, ...ruleLimits }
export const PDS_LIMITS: Limits = { files: 20_000, fileBytes: 200 * MiB, siteBytes: 700 * MiB, ...ruleLimits }
