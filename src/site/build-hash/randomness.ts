/** How much some characters look like a hash, going by them alone. */
export type Randomness = 'handwritten' | 'unclear' | 'random'

/** The last of several capitals may start a word, as in `UIButton`, or not, as in `RTLfixes`. */
const SPLITS = [/[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g, /[A-Z]?[a-z]+|[A-Z]+|\d+/g]
/** Runs of letters that words hardly ever have. */
const AWKWARD = [
  /^[^aeiouys][^aeiouyhlrw]|[^aeiouy]{4}[^s]|[aeiouy]{4}|aa|ii|uu|y[iuy]|[iu][wy]/,
  /q[^ul]|j[^aeious]|z[^aeiouyz]|v[^aeiouyg]|w[bcfgkmpw]/,
  /[^aeiouscn]q|[^aeioubdn]j|[^aeiouynrlstz]z|[^aeiouyn]x|[fhkmp]v|[bfhkm][gkw]/,
]
const DATE = /^(?:19|20)\d\d(?:[01]\d|feb|dec)|(?:19|20)\d\d$/
/** `v2Beta1X`, `ES6toES5`, `Guide-V5`, `Logo2024`. */
const VERSION = /^(?:v\d+(?:[_-]|alpha|beta|rc)|ES\d)|(?:[_-]v\d+|20[0-4]\d)$/i
/** Thresholds for the sum of `oddness`. About 2 in 100 hashes fall below the first, and 7 in 10 reach the second. */
const UNCLEAR_FROM = 6
const RANDOM_FROM = 12

const isWord = (letters: string): boolean => /[aeiouy]/.test(letters) && !AWKWARD.some((run) => run.test(letters))

/** How unlikely a person is to write this piece of a name. `isApart` means that it touches no other piece. */
function oddness(piece: string, isApart: boolean): number {
  const { length } = piece
  if (/^\d/.test(piece)) return isApart || length > 1 ? 2 : 3
  const isCapitals = piece === piece.toUpperCase()
  const isReadable = length > 2 && isWord(piece.toLowerCase())
  if (isReadable && (isApart || !isCapitals)) return length === 3 && !isApart ? 2 : 4 - length
  if (length > 4 && !isReadable) return 8
  if (isApart && (isCapitals || length === 2)) return 1.75
  const longestAbbreviation = isCapitals || isApart ? 3 : 2
  return length > longestAbbreviation ? 5 : 3
}

function oddnessOfAll(parts: readonly string[], split: RegExp): number {
  let sum = 0
  for (const part of parts) for (const piece of part.match(split) ?? []) sum += oddness(piece, piece === part)
  return sum
}

/** People join a few words, abbreviations and numbers, as in `SemiBold` and `ui-pt-BR`. A hash has odd pieces. */
function randomnessOfBase64(hash: string): Randomness {
  if (VERSION.test(hash)) return 'handwritten'
  const parts = hash.split(/[_-]/)
  const sum = Math.min(...SPLITS.map((split) => oddnessOfAll(parts, split)))
  // Most names that people choose have no capitals, and few hashes do without.
  if (!/[A-Z]/.test(hash)) return parts.length === 1 && sum >= RANDOM_FROM ? 'random' : 'handwritten'
  if (sum < UNCLEAR_FROM) return 'handwritten'
  return sum < RANDOM_FROM ? 'unclear' : 'random'
}

function randomnessOfHex(hash: string): Randomness {
  const runs = hash.match(/\d+|\D+/g)?.length ?? 0
  if (hash.length >= 16) return runs >= 4 ? 'random' : 'handwritten'
  if (DATE.test(hash) || /^\D+$|^0000|^\d{9,}$/.test(hash)) return 'handwritten'
  return runs >= 3 ? 'random' : 'unclear'
}

export const isHex = (hash: string): boolean => /^[\da-f]+$/.test(hash)

export const randomnessOf = (hash: string): Randomness =>
  isHex(hash) ? randomnessOfHex(hash) : randomnessOfBase64(hash)
