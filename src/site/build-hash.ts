const ASSET = /\.(?:[cm]?js|css|wasm|woff2?|ttf|otf|eot|png|jpe?g|gif|webp|avif|svg|ico|mp[34]|webm)$/
const CODE = /\.(?:[cm]?js|css)$/
const MACHINERY = /\.(?:[cm]?js|css|wasm|woff2?|ttf|otf|eot)(?:\.map)?$/
/** Next and SvelteKit keep these folders for files that never change. */
const HASHED_FOLDER = /(?:^|\/)(?:_next\/static\/(?:chunks|css|media)|_app\/immutable)\//
const BUNDLER_FOLDER = /(?:^|\/)(?:assets|_astro|_nuxt|build|chunks)\//
const LONGEST_PATH = 512
const HEX_LENGTHS = new Set([8, 10, 12, 16, 20, 32, 40, 64, 96, 128])
const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/
const DATED = /^(?:19|20)\d\d(?:[01]\d|feb|dec)|(?:19|20)\d\d$/
/** `settings`, `20240131`: words and dates. */
const NO_HASH = /^(?:[A-Z]?[a-z_-]+|20\d\d[01]\d[0-3]\d(?:\d{6})?)$/
/** `v2Beta1X`, `ES6toES5`, `logo-2024`. */
const VERSIONED = /(?:^|[.-])(?:v\d|ES\d|(?:19|20)\d\d$)[^.-]*$/

const stemOf = (file: string): string =>
  file.slice(file.lastIndexOf('/') + 1).replace(/(?:\.(?:min|chunk|bundle))*\.\w+(?:\.map)?$/, '')

/** webpack, Parcel, Hugo and older Vite: `main.3f2a9c1b.js`. */
function isHex(word: string): boolean {
  if (!HEX_LENGTHS.has(word.length) || !/^[\da-f]+$/.test(word)) return false
  const runs = word.match(/\d+|\D+/g)?.length ?? 0
  return word.length >= 16 ? runs >= 4 : runs >= 3 && !DATED.test(word)
}

/** esbuild: `app-5XK2QF7B.js`. Capitals alone could be a word, except after `chunk-`. */
function isBase32(stem: string): boolean {
  return /-(?=[A-Z2-7]{8}$).*[A-Z]\d+[A-Z]+\d|-(?=[A-Z2-7]{8}$)\d.*[A-Z]\d|^chunk-[A-Z2-7]{8}$/.test(stem)
}

/** Vite and Astro: `index-BxK3a9Qz.js`. It has to change case too often, or too oddly, to be words like `SemiBold`. */
function isBase64(word: string, isBundledCode: boolean): boolean {
  if (!/[A-Z]/.test(word) || !/[a-z]/.test(word) || /\d{4}/.test(word)) return false
  const pieces = word.match(/[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g) ?? []
  const isOdd = (piece: string): boolean =>
    /^[^aeiouy\d]{4}|^[b-df-hj-np-tv-xz][bdfgjkqvxz]|[qwj][b-dfgjkr]/i.test(piece)
  const isWord = (piece: string): boolean => /^[A-Z]?[a-z]+$/.test(piece) && piece.length > 2 && !isOdd(piece)
  const words = pieces.filter((piece) => isWord(piece) && /[aeiouy]/i.test(piece)).length
  return isBundledCode
    ? words === 0 || pieces.length >= 5
    : pieces.length >= 5 && words === 0 && !/[_-].*[_-]/.test(word)
}

/**
 * Whether the name surely holds a hash of the content, so that it can be cached for good. A wrong yes would pin a
 * stale file in browsers for a year and a wrong no costs a 304, so doubt means no.
 */
export function isBuildHashed(path: string): boolean {
  const file = path.replace(/\.map$/, '')
  if (file.length > LONGEST_PATH || !ASSET.test(file)) return false
  const stem = stemOf(file)
  if (UUID.test(stem) || VERSIONED.test(stem)) return false
  if (HASHED_FOLDER.test(file) && /[\w-]{8}/.test(stem) && /\d|[a-z][A-Z]|[A-Z]{2}/.test(stem)) return true
  if (/(?:^|\/)_astro\/[^/]+\.[\w-]{8}(?:_\w+)?\.\w+$/.test(file)) return true

  const isCode = CODE.test(file)
  const words = stem.split(/[._-]/)
  const last = words.at(-1) ?? ''
  // A name that is all hex may be an id, such as an avatar's, unless it has webpack's length.
  if (isHex(last) && (words.length > 1 || isCode || last.length === 20)) return true
  if (isCode && isBase32(stem)) return true
  const tail = /[.-]([\w-]{8})$/.exec(stem)?.[1]
  const isBundled = BUNDLER_FOLDER.test(file)
  return tail !== undefined && (isCode || isBundled) && isBase64(tail, isCode && isBundled)
}

/**
 * Whether a file that a deploy dropped may be one that an open page still needs. Here a wrong no breaks that page, and
 * a random hash often looks like a word, so doubt means yes. Not for pictures: one that its owner deleted has to go.
 */
export function mayBeBuildHashed(path: string): boolean {
  if (isBuildHashed(path)) return true
  if (path.length > LONGEST_PATH || !MACHINERY.test(path)) return false
  const tail = /(?:^|[.-])([\da-f]{8,})$|[.-]([\w-]{8})$/.exec(stemOf(path))
  const word = tail?.[1] ?? tail?.[2]
  return word !== undefined && !NO_HASH.test(word)
}
