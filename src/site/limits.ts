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

/** For all of one owner's sites, with their kept deploys and previews. */
export interface OwnerLimits {
  readonly sites: number
  /** A file counts once in each deploy that lists it. */
  readonly paths: number
  /** Paths, types, parsed rules and warnings. */
  readonly metadataBytes: number
}

/** Room for a site of 100,000 files with all its deploys and previews, and for many small ones beside it. */
export const OWNER_LIMITS: OwnerLimits = { sites: 200, paths: 2_500_000, metadataBytes: 512 * MiB }

/** For all of a deploy's paths together: several times what real sites of as many files have. */
export const maxPathBytes = ({ files }: Limits): number => Math.max(files / DIRECT_LIMITS.files, 1) * 24 * MiB
