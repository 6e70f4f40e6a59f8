/** Reads text a character at a time, so that it needs no buffer. An empty string ends the text. */
export type Scanner = (character: string, offset: number) => void

/** Makes a scanner for one URL, which reports the offset where the prefix belongs. */
export type UrlScanners = () => Scanner

const isSpace = (character: string): boolean => character !== '' && ' \t\n\r\f'.includes(character)

const IN_WORD = Array.from({ length: 128 }, (_, code) => /[\w-]/.test(String.fromCharCode(code)))
const isWordCharacter = (character: string): boolean => character !== '' && (IN_WORD[character.charCodeAt(0)] ?? true)

/** Finds URLs that start with a single slash, and that don't have the prefix already. */
export function urlScanners(prefix: string, mark: (offset: number) => void): UrlScanners {
  return () => {
    let start = 0
    let matched = 0
    let isDone = false
    return (character, offset) => {
      if (isDone || (matched === 0 && isSpace(character))) return
      if (matched === 0) start = offset
      if (character === prefix[matched]) {
        matched++
        return
      }
      isDone = true
      const isOtherHost = matched === 1 && (character === '/' || character === '\\')
      const hasPrefix = matched === prefix.length && '/?#'.includes(character)
      if (matched > 0 && !isOtherHost && !hasPrefix) mark(start)
    }
  }
}

/** `url 1x, url 2x`. A URL runs to the next space, and may hold commas itself. */
export function srcsetScanner(urls: UrlScanners): Scanner {
  let url: Scanner | undefined
  let inDescriptor = false
  let previous = ''
  return (character, offset) => {
    if (inDescriptor) inDescriptor = character !== ','
    else if (url && (character === '' || isSpace(character))) {
      url('', offset)
      url = undefined
      inDescriptor = previous !== ','
    } else if (url || (character !== ',' && !isSpace(character))) {
      url ??= urls()
      url(character, offset)
    }
    previous = character
  }
}

/** Finds `url()`, `@import` and the strings of `image-set()`, and passes over comments and other strings. */
export function cssScanner(urls: UrlScanners): Scanner {
  let word = ''
  let expects: 'url' | 'import' | undefined
  let depthInImageSet = 0
  let state: Scanner = code

  function code(character: string, offset: number): void {
    const isInWord = isWordCharacter(character)
    const before = isInWord ? '' : word.toLowerCase()
    word = isInWord ? (word + character).slice(-12) : character === '@' ? '@' : ''
    if (before === '@import') expects = 'import'
    if (isSpace(character)) return
    if (character === '"' || character === "'") {
      state = until(character, expects || depthInImageSet === 1 ? urls() : undefined)
    } else if (expects === 'url') {
      state = until(')', urls())
      state(character, offset)
    } else if (character === '/') {
      state = afterSlash
      return
    } else if (character === '\\') state = () => (state = code)
    else if (character === '(' && (depthInImageSet > 0 || before.endsWith('image-set'))) depthInImageSet++
    else if (character === ')' && depthInImageSet > 0) depthInImageSet--
    expects = character === '(' && before === 'url' ? 'url' : undefined
  }

  function afterSlash(character: string, offset: number): void {
    state = character === '*' ? comment() : code
    if (character !== '*') code(character, offset)
  }

  function comment(): Scanner {
    let previous = ''
    return (character) => {
      if (previous === '*' && character === '/') state = code
      previous = character
    }
  }

  function until(closer: string, url: Scanner | undefined): Scanner {
    let isEscaped = false
    return (character, offset) => {
      const ends = !isEscaped && (character === closer || (character === '\n' && closer !== ')'))
      isEscaped = !isEscaped && character === '\\'
      url?.(ends ? '' : character, offset)
      if (!ends) return
      state = code
      word = ''
      if (closer === ')' && depthInImageSet > 0) depthInImageSet--
    }
  }

  return (character, offset) => state(character, offset)
}
