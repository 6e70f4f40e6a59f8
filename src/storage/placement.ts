import picomatch from 'picomatch'
import type { ObjectRef, TierName } from './types.ts'

/** The first rule whose glob matches an object's name says where it may be cached. Cold is implied. */
export interface PlacementRule {
  /** Without a slash it matches in any folder. Case is ignored. */
  glob: string
  tiers: readonly TierName[]
}

export interface Placement {
  hot: boolean
  warm: boolean
}

/** Keeps video, audio and archives out of memory. */
export const DEFAULT_PLACEMENT: PlacementRule[] = [
  { glob: '*.{mp4,m4v,m4s,webm,mov,mkv,avi,ogv,mpg,mpeg}', tiers: ['warm', 'cold'] },
  { glob: '*.{mp3,m4a,aac,ogg,oga,opus,wav,flac}', tiers: ['warm', 'cold'] },
  { glob: '*.{zip,tar,tar.gz,tgz,bz2,xz,zst,7z,rar,iso,dmg}', tiers: ['warm', 'cold'] },
]

const ANYWHERE: Placement = { hot: true, warm: true }

export function compilePlacement(rules: readonly PlacementRule[]): (ref: ObjectRef) => Placement {
  const compiled = rules.map(({ glob, tiers }) => ({
    matches: picomatch(unrooted(glob), { dot: true, nocase: true, basename: !glob.includes('/') }),
    hot: tiers.includes('hot'),
    warm: tiers.includes('warm'),
  }))
  return (ref) => {
    const name = unrooted(ref.name ?? ref.key)
    return compiled.find((rule) => rule.matches(name)) ?? ANYWHERE
  }
}

const unrooted = (path: string): string => (path.startsWith('/') ? path.slice(1) : path)
