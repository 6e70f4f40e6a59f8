import { isReservedByGenerator } from './generators.ts'
import { isHex, type Randomness, randomnessOf } from './randomness.ts'

const MAX_PATH_LENGTH = 512
/** A page keeps its address when it changes, whatever its name looks like. */
const PAGE = /\.(?:x?html?|php|aspx?)$|(?:^|\/)[^./]*$/i
const CODE = /\.(?:[cm]?js|css)$/
const ENDING = /(?:\.(?:min|chunk|bundle|module))*\.\w+$/
/** Random, but the same whatever the content: a UUID, and Doxygen's hash of a folder's path. */
const ID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|^dir_[\da-f]{32}$/
/** Hex as from webpack and Parcel, or the eight characters of Vite and esbuild. */
const HASH = /(^|[._-])([\da-f]{8,})$|(^|[.-])([\w-]{8})$/
const HASH_LENGTHS = new Set([8, 10, 12, 16, 20, 32, 40, 64, 96, 128])
/** One build often sorts its files into `js/`, `css/` and the like. */
const FOLDER_BY_TYPE = /(?<=^|\/)(?:js|css|media|img|images|fonts)\/$/

/** A file whose name has a place for a build hash. */
export interface Candidate {
  /** The characters that may be a hash. */
  readonly hash: string
  readonly randomness: Randomness
  /** The same for the names that one build would have made: their folder, separator, alphabet and length. */
  readonly shape: string
  /** Whether eight characters are all of its name, which is true of many names that people choose. */
  readonly isBare: boolean
  /** Whether it is a script or a stylesheet. */
  readonly isCode: boolean
}

/** `reserved` if only a generator gives such a name. A source map or a licence is read as the file it belongs to. */
export function readName(path: string): Candidate | 'reserved' | undefined {
  const file = path.replace(/\.(?:map|LICENSE\.txt)$/, '')
  if (file.length > MAX_PATH_LENGTH || PAGE.test(file)) return undefined
  if (isReservedByGenerator(file)) return 'reserved'

  const folder = file.slice(0, file.lastIndexOf('/') + 1)
  const stem = file.slice(folder.length).replace(ENDING, '')
  const [separator, hash = ''] =
    HASH.exec(stem)
      ?.slice(1)
      .filter((group) => group !== undefined) ?? []
  if (!HASH_LENGTHS.has(hash.length) || ID.test(stem)) return undefined
  const shape = [folder.replace(FOLDER_BY_TYPE, ''), separator, isHex(hash), hash.length].join('\n')
  return { hash, randomness: randomnessOf(hash), shape, isBare: stem.length === 8, isCode: CODE.test(file) }
}
