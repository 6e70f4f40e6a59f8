import { withoutFinalSlash } from '../path.ts'
import { BadLine } from './lines.ts'
import { parseSource } from './source.ts'

const MAX_TEXT_LENGTH = 2000
const MAX_WORDS = 32
const SEPARATORS = /[\s,;|="'`\u2018-\u201f«»<>[\]{}]+/
/** A regular expression, a placeholder with a star, or a character that was damaged. */
const UNREADABLE = /\.[*+]|\(|(?<=\/):\w+[*+]|[\ufffd\p{Cc}\p{Cs}]/u

/**
 * What a malformed path may have meant, as valid paths. It may be quoted, use backslashes, lack its first slash, name a
 * host, or be a list. Where there is doubt, the paths cover more.
 */
export function likelyPaths(written: string): string[] {
  const text = written.replace(/[\\\u2044\u2215\uff0f]/g, '/').replace(/[\u2217\uff0a]/g, '*')
  // A login must not be stored as a path.
  const words = text.split(SEPARATORS).filter((word) => word !== '' && !/^[^/]*:[^/]/.test(word))
  if (text.length > MAX_TEXT_LENGTH || words.length > MAX_WORDS) return ['/*']
  const withSlash = words.filter((word) => /[/*]/.test(word))
  const unquoted = text.trim().replace(/^["'`\u2018-\u201f]|["'`\u2018-\u201f]$/g, '')
  const whole = /\s.*:./.test(unquoted) || !/^[\w/]/.test(unquoted) ? [] : [unquoted.replace(/\s/g, '%20')]
  const paths = [...whole, ...(withSlash.length > 0 ? withSlash : words)].flatMap(withoutHost).flatMap(repair)
  return [...new Set(paths)]
}

function withoutHost(word: string): string[] {
  const url = /^[a-z]+:\/+[^/]*(.*)/is.exec(word)
  if (url) return [url[1] || '/*']
  const afterHost = /^(?:\/\/[^/]+|[^/.]+\.[^/]+)(\/.*)/s.exec(word)?.[1]
  return afterHost ? [word, afterHost] : [word]
}

function repair(word: string): string[] {
  const bare = word.replace(/[?#].*/s, '').replace(/^[\^~(!-]+|[:$.!)]+$/g, '')
  if (bare === '') return []
  const path = `/${bare.replace(/^\.{0,2}\/+/, '')}`
  const cut = path.search(UNREADABLE)
  if (cut >= 0) return [widened(path.slice(0, cut))]
  if (!isValid(path)) return [widened(path)]
  return path === '/' || path.includes('*') ? [path] : [path, `${withoutFinalSlash(path)}/*`]
}

/** All that starts as the path does before its first wildcard. */
const widened = (path: string): string => `${path.slice(0, MAX_TEXT_LENGTH).replace(/(?:\*|(?<=\/):|%00).*/s, '')}*`

function isValid(path: string): boolean {
  try {
    parseSource(path)
    return true
  } catch (error) {
    if (error instanceof BadLine) return false
    throw error
  }
}
