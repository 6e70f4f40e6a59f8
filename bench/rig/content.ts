import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { pack } from 'tar-stream'

export const KIB = 1024
export const MIB = 1024 * KIB

const WORDS =
  'the of and a to in is marsh light reed water heron path lantern over under still night boat willow'.split(' ')

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

/** HTML of exactly `size` bytes that compresses about as prose does. Each title gives another, always the same. */
export function page(title, size) {
  let state = [...String(title)].reduce((sum, letter) => Math.imul(sum, 31) + letter.charCodeAt(0), 1)
  let html = `<!doctype html><title>${title}</title>`
  while (html.length < size) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    html += state % 23 === 0 ? `\n<p id="${state.toString(36)}">` : `${WORDS[(state >>> 16) % WORDS.length]} `
  }
  return Buffer.from(html.slice(0, size))
}

/** `count` pages by path, a hundred to a folder. */
export const pages = (count, size, edition = '') =>
  Object.fromEntries(times(count, (index) => [pagePath(index), page(`${edition} ${index}`, size)]))

export const pagePath = (index) => `docs/${Math.floor(index / 100)}/${index}.html`

/** A `_redirects` of exact, placeholder and splat rules in turn. None of them matches a page. */
export function redirects(count, edition = '') {
  const sources = [(n) => `/old${edition}/${n}`, (n) => `/docs/:year/post-${n}`, (n) => `/shop-${n}/*`]
  return times(count, (index) => `${sources[index % 3](index)} /${pagePath(0)} 301\n`).join('')
}

/** A tar that is made as it is read, of `{ name, size, chunks }`. */
export function streamedTar(files) {
  const tar = pack()
  async function fill() {
    for (const { name, size, chunks } of files) await pipeline(chunks(), tar.entry({ name, size }))
    tar.finalize()
  }
  fill().catch((error) => tar.destroy(error))
  return Readable.from(tar, { objectMode: false })
}
