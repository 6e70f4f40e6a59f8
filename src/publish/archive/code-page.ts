/** A way to read names that an archive holds in something other than UTF-8. */
export interface CodePage {
  readonly name: string
  /** Undefined if the bytes are not valid text in this code page. */
  decode(bytes: Uint8Array): string | undefined
}

interface Candidate {
  readonly name: string
  readonly label: string
  /** What a name in this code page looks like, and a name in another one mostly does not. */
  readonly likely: RegExp
  readonly unlikely?: RegExp
}

/** What Windows writes into a zip in each region. Of those that fit equally well, the first is taken. */
const CANDIDATES: readonly Candidate[] = [
  {
    name: 'CP866 (Cyrillic)',
    label: 'ibm866',
    likely: /^[ -~\p{sc=Cyrillic}№]+$/u,
    unlikely: /[a-zA-Z][А-я]|[А-я][a-zA-Z@[\\\]^`{|}~]|[а-я][А-Я](?![а-я]{2})/,
  },
  { name: 'CP932 (Japanese)', label: 'shift_jis', likely: /^[ -~\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]+$/ },
  { name: 'CP949 (Korean)', label: 'euc-kr', likely: /^[ -~\p{sc=Hangul}]+$/u },
  { name: 'CP936 (Simplified Chinese)', label: 'gbk', likely: /^[ -~\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e]+$/ },
]

/** Accented letters stand among plain ones. In CP437 they are the bytes up to 0xA5, and 0xE1. */
const WESTERN = /^[ -~\x80-\xa5\xe1]+$/
const NOT_WESTERN = /[^ -~]{3}|(?<![a-z])[^ -~]{2}(?![a-z])|[^ -~][@[\\\]^`{|}~]/i
const LEAST_SHARE = 0.8

function codePageOf({ name, label }: Candidate): CodePage {
  const decoder = new TextDecoder(label)
  return {
    name,
    decode: (bytes) => {
      const text = decoder.decode(bytes)
      return text.includes('\ufffd') ? undefined : text
    },
  }
}

/** The code page that most of these names make sense in. Undefined for CP437, the zip format's own, or if none fits. */
export function guessCodePage(names: readonly Buffer[]): CodePage | undefined {
  const western = names.map((name) => name.toString('latin1')).filter((n) => WESTERN.test(n) && !NOT_WESTERN.test(n))
  let best: { fits: number; codePage?: CodePage } = { fits: western.length }
  for (const candidate of CANDIDATES) {
    const codePage = codePageOf(candidate)
    const texts = names.map((name) => codePage.decode(name) ?? '')
    const fits = texts.filter((text) => candidate.likely.test(text) && !candidate.unlikely?.test(text)).length
    if (fits > best.fits && fits >= names.length * LEAST_SHARE) best = { fits, codePage }
  }
  return best.codePage
}
