import { hash } from 'node:crypto'
import { describe, expect, it } from 'vitest'
import { findBuildHashed, immutableAmong, looksBuildHashed, mayBeBuildHashed } from '../../src/site/build-hash.ts'

const hex = (length) => hash('sha512', 'content').slice(0, length)
const hashedAmong = async (paths) => [...(await findBuildHashed(paths))].sort()

const BUILDS = {
  Vite: [
    ...['index-KARRmbmZ.js', 'index-KARRmbmZ.js.map', 'Login-Diwm3124.js', 'Docs-HeuDuSuH.css', 'Faq-DXae2-sv.js'],
    ...['Login-2y51XKzo.css', 'hero-CTI4B8U4.png', 'Inter-SemiBold-C1053oL_.woff2', 'guide-DCLi1J_U.pdf'],
  ].map((name) => `assets/${name}`),
  Nuxt: [
    'CQMkwtbH.js',
    'DonJONcg.js',
    'error-404.DL_4WIao.css',
    'builds/meta/b2aff599-31b8-4190-9d8c-529bc48c8037.json',
  ].map((name) => `_nuxt/${name}`),
  Next: [
    ...[
      'chunks/3xxdx3nnyl046.css',
      'chunks/41aloaoars-hw.js',
      'chunks/turbopack-2lihmh2pdnr2x.js',
      'media/a.1d_ke_2lgfk4b.png',
    ],
    ...[`chunks/app/[slug]/page-${hex(16)}.js`, `css/${hex(16)}.css`, `media/${hex(16)}-s.p.woff2`],
    'eBH51OLGhNSGBHLvEt8Ug/_buildManifest.js',
  ].map((name) => `_next/static/${name}`),
  Astro: ['_astro/about.CgGLUCQz.css', '_astro/hero.CpE96ao-_Z2qWdoU.webp', `_astro/fonts/${hex(16)}.woff2`],
  SvelteKit: ['chunks/Beqi9dRN.js', 'nodes/10._eryZrd_.js', 'assets/2.DpP_zYHk.css'].map(
    (name) => `_app/immutable/${name}`,
  ),
  Docusaurus: [
    'js/main.3f2a9c1b.js',
    'js/main.3f2a9c1b.js.LICENSE.txt',
    'js/17896441.48151623.js',
    'css/styles.a1234567.css',
    `images/plan-${hex(32)}.png`,
  ].map((name) => `assets/${name}`),
  Hugo: [
    `css/main.min.${hex(64)}.css`,
    `js/find.${hex(128)}.min.js`,
    `index.${hex(32)}.json`,
    `post/cover_hu_${hex(15)}.webp`,
  ],
  'Create React App': [
    'static/js/787.3f2a9c1b.chunk.js',
    'static/css/main.073c9b0a.css',
    'static/media/logo.5d5d9eef.svg',
  ],
  esbuild: ['app-5XK2QF7B.js', 'chunk-QWERTYUI.js'],
}

const BY_HAND = [
  ...[
    'app-ui-pt-BR.js',
    'style-RTLfixes.css',
    'app-settings.js',
    'app-DataGrid.js',
    'app-myWidget.js',
    'lib-fromJSON.js',
  ],
  ...[
    'lib-toBase64.js',
    'vendor-jQueryUI.js',
    'lib-v2-Beta1.js',
    'app-v1_2_3RC.js',
    'app-v2Beta1X.js',
    'app-ES6toES5.js',
  ],
  ...['app-DOWNLOAD.js', 'jquery-3.7.1.min.js', 'report-20240131.js', 'report.20240131.js', 'release-2024feb1.js'],
  ...[
    'Inter-SemiBold.woff2',
    'hero-iPhone15.png',
    'trip-DSC_0042.jpg',
    'bg-1024x768.png',
    'bg-ff00aa80.png',
    'logo.svg',
  ],
  ...[
    'logo.deadbeef.png',
    'photo-20240131123000.jpg',
    'post-BxK3a9Qz.html',
    'post.3f2a9c1b.html',
    `avatar-${hex(32)}.png`,
  ],
  '550e8400-e29b-41d4-a716-4466a5b40c00.png',
].map((name) => `assets/${name}`)

const UNHASHED_IN_RESERVED_FOLDERS = [
  ...['_nuxt/builds/latest.json', '_nuxt/manifest.js', '_app/version.json', '_next/static/media/logo-2024.png'],
  ...[
    '_next/static/chunks/main-app.js',
    '_next/static/chunks/react-refresh.js',
    '_next/static/development/_buildManifest.js',
  ],
]

describe.each(Object.entries(BUILDS))('a build of %s', (_, built) => {
  it.each(['', 'docs/v2/'])('is recognised in "%s"', async (folder) => {
    const paths = built.map((path) => folder + path)
    expect(await hashedAmong(paths)).toEqual(paths.toSorted())
    expect(paths.filter((path) => !mayBeBuildHashed(path))).toEqual([])
  })

  it('vouches for no name that a person put beside it', async () => {
    for (const path of [...BY_HAND, ...UNHASHED_IN_RESERVED_FOLDERS]) {
      expect(await hashedAmong([...built, path])).toEqual(built.toSorted())
    }
  })
})

it.each([
  ['names that a person chose', BY_HAND],
  [
    'pictures named by id',
    ['assets/u-3f2a9c1b.png', 'assets/u-9b1c7e2d.png', 'assets/v-dQw4w9Wg.jpg', 'assets/v-x7Kp2Qz9.jpg'],
  ],
  ['a short name that is all odd', ['js/Crc32cJs.js']],
  ["Doxygen's folders", [`dir_${hex(32)}.js`]],
  ['one doubtful script', ['assets/lib-Sha256Js.js', 'assets/lib-Sha256Js.js.map']],
  [
    'one odd name among many words',
    ['settings', 'carousel', 'calendar', 'lightbox', 'Crc32cJs'].map((word) => `lib-${word}.js`),
  ],
])('finds no build hash in %s', async (_, paths) => expect(await hashedAmong(paths)).toEqual([]))

it('takes no evidence from another folder', async () => {
  expect(await hashedAmong(['app/main-BxK3a9Qz.js', 'photos/v-dQw4w9Wg.jpg'])).toEqual(['app/main-BxK3a9Qz.js'])
})

const base32 = (bytes) => Array.from(bytes, (byte) => 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'[byte % 32]).join('')

it.each([
  ['Vite', 0.96, (bytes) => `assets/index-${bytes.toString('base64url', 0, 6)}.js`],
  ['Nuxt', 0.99, (bytes) => `_nuxt/${bytes.toString('base64url', 0, 6)}.js`],
  ['Docusaurus', 0.99, (bytes) => `assets/js/787.${bytes.toString('hex', 0, 4)}.js`],
  ['webpack', 0.99, (bytes) => `assets/${bytes.toString('hex', 0, 10)}.wasm`],
  ['esbuild', 0.9, (bytes) => `assets/app-${base32(bytes.subarray(0, 8))}.js`],
])('pins of the names from %s at least %f, and lets all outlast a deploy', async (_, share, nameOf) => {
  const names = Array.from({ length: 5000 }, (_, seed) => nameOf(hash('sha256', String(seed), 'buffer')))
  expect((await findBuildHashed(names)).size / names.length).toBeGreaterThan(share)
  expect(names.filter((name) => !looksBuildHashed(name))).toEqual([])
})

it('keeps what was recorded at publish, and examines the rest', async () => {
  const among = async (entries) => [...(await immutableAmong(new Map(Object.entries(entries))))]
  expect(await among({ 'a.png': { immutable: true }, 'a.3f2a9c1b.js': { immutable: false } })).toEqual(['a.png'])
  expect(await among({ 'b.3f2a9c1b.js': {}, 'a.3f2a9c1b.js': { immutable: false } })).toEqual(['b.3f2a9c1b.js'])
})
