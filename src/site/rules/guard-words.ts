const PASSWORD_NAMES = ['basicauth', 'basicauthentication', 'basicauthorization', 'authbasic', 'authorizationbasic']
/** These count before a colon or an equals sign, whatever follows. */
const PASSWORD_WORDS = ['password', 'passwords', 'passwd', 'passphrase', 'passcode']
/** Ordinary headers may have these names, so they count only before a `user:password`. */
const VAGUE_NAME =
  /basicauth|^(?:x|http|www)?(?:basic|auth|authenticate|authentication|authori[sz]ation|credential|login|user)s?(?:basic)?$/
const LOGIN = /^[\s:=]*[^\s:]{1,100}:(?!\/\/)\S/
const PASSWORD_ANYWHERE = /basic[\W_]?auth\s{0,9}[:=]\s{0,9}[^\s:]{1,100}:(?!\/\/)\S/i
const ONE_WORD_HEADER = /^(?:digest|expires|link|nel|pragma|priority|refresh|sunset|vary|warning)\b/i
const MAX_WORDS_IN_NAME = 4
const MAX_WORDS_SEARCHED = 40

const lettersOf = (text: string): string => text.normalize('NFKD').toLowerCase().replace(/\P{L}/gu, '')

/** Whether two words are at most `edits` apart. An edit adds, drops or changes a letter, or swaps two. */
export function isNear(a: string, b: string, edits: number): boolean {
  if (a === b) return true
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false
  let at = 0
  while (a[at] === b[at]) at++
  const after = (ofA: number, ofB: number): boolean => isNear(a.slice(at + ofA), b.slice(at + ofB), edits - 1)
  return after(1, 1) || after(1, 0) || after(0, 1) || (a[at] === b[at + 1] && a[at + 1] === b[at] && after(2, 2))
}

function namesPassword(name: string, rest: string): boolean {
  if (name.includes('basicauth') && /^[\w-]*:[^\s/]/.test(rest)) return true
  // The name goes on, as in Password-Policy.
  if (/^[-_][\w-]+\s*:/.test(rest)) return false
  if (PASSWORD_NAMES.some((each) => isNear(name, each, 1))) return true
  if (PASSWORD_WORDS.some((each) => isNear(name.replace(/^(?:x|ht)/, ''), each, 1)))
    return /^\W{0,9}[:=](?!:)/.test(rest)
  return LOGIN.test(rest) && (VAGUE_NAME.test(name) || isNear(name, 'basicauth', 2))
}

/** Whether the text starts as a `Basic-Auth` line does, however that is spelled or punctuated. */
export function startsLikePassword(text: string): boolean {
  const start = text.slice(0, 300).normalize('NFKC')
  let name = ''
  let words = 0
  for (const { 0: word, index } of start.matchAll(/[\p{L}\p{M}\d]+/gu)) {
    name += lettersOf(word)
    if (namesPassword(name, start.slice(index + word.length))) return true
    if (++words === MAX_WORDS_IN_NAME) break
  }
  return false
}

/** Where a password guard starts in a line that begins with something else, or -1. */
export function indexOfPassword(text: string): number {
  let words = 0
  for (const { index } of text.matchAll(/(?<=\s)[^\s/\\]+(?!\S)/g)) {
    const rest = text.slice(index, index + 300)
    if (/[:=]/.test(rest) && startsLikePassword(rest)) return index
    if (++words === MAX_WORDS_SEARCHED) break
  }
  return text.search(PASSWORD_ANYWHERE)
}

/** Whether the text is a bare `user:password`. Header names have a hyphen, but for a few. */
export function looksLikeLogin(text: string): boolean {
  return /^[^\s:/\\-]+:(?!\/\/)\S/.test(text) && !ONE_WORD_HEADER.test(text)
}

/** Whether the word may be a misspelt `Role`, or a likely other name for it. */
export function isLikeRole(word: string): boolean {
  const name = lettersOf(word.slice(0, 40))
  return /roles?$|^groups?$/.test(name) || isNear(name, 'role', 1) || isNear(name, 'roles', 1)
}

/** Whether the text starts as a `Role` condition does. Before a colon only the very word counts: `X-Role` is a header. */
export function startsLikeRole(text: string): boolean {
  const [, name = '', sign] = /^\W{0,9}([\p{L}_-]+)["']?\s*([:=])/u.exec(text.slice(0, 100)) ?? []
  return sign === '=' ? isLikeRole(name) : /^\W{0,9}roles?(?:\s*:|\s+\S+$|$)/i.test(text)
}

/** Whether a header, or a line of `_headers`, is an attempt at a guard. */
export function looksLikeGuard(text: string): boolean {
  return startsLikePassword(text) || startsLikeRole(text) || PASSWORD_ANYWHERE.test(text)
}

/** Turns a malformed guard in the settings into one that admits nobody, so its password is not sent or stored. */
export function lockIfMalformed<Header extends { name: string; value: string }>(header: Header): Header {
  const isMalformed = !/^basic-auth$/i.test(header.name) && looksLikeGuard(`${header.name}: ${header.value}`)
  return isMalformed ? { ...header, name: 'Basic-Auth', value: '' } : header
}
