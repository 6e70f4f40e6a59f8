// The soak's site. Every body follows from its path and its deploy, so any answer can be checked with no record kept.
import { createHash } from 'node:crypto'

const hex = (text) => createHash('sha256').update(text).digest('hex')
const body = (path, version, lines) =>
  `${version}\n${Array.from({ length: lines }, (_, line) => hex(`${path} ${version} ${line}`)).join('\n')}`

/** The same in every deploy. The last is video, which is never kept in memory. */
export const STEADY = new Map([
  ...Array.from({ length: 40 }, (_, n) => [`steady/${n}.css`, body(`steady/${n}.css`, 0, 20 + n * 10)]),
  ['steady/film.mp4', body('steady/film.mp4', 0, 5000)],
])

export const PAGES = ['index.html', ...Array.from({ length: 9 }, (_, n) => `pages/${n}.html`)]

/** What a page of this deploy refers to. */
export const assetOf = (version) => `assets/app-${hex(`asset ${version}`).slice(0, 20)}.js`

export const changingBody = (path, version) => body(path, version, 60)

export const filesOf = (version) => ({
  ...Object.fromEntries(STEADY),
  ...Object.fromEntries([...PAGES, assetOf(version)].map((path) => [path, changingBody(path, version)])),
})
