import { realpathSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { packingWarnings } from '../../src/publish/archive/packing-warnings.ts'
import { readFolder } from '../../src/publish/files/folder.ts'
import { tempFolder } from '../support/temp.ts'

const empty = (...paths) => Object.fromEntries(paths.map((path) => [path, '']))
const pathsIn = async (folder) => [...(await readFolder(folder)).files.keys()]

it('lists files by site path', async () => {
  const folder = realpathSync(tempFolder({ 'cafe\u0301/menu.html': 'Menu' }))
  const absolute = join(folder, 'cafe\u0301/menu.html')
  expect(await readFolder(folder)).toEqual({
    files: new Map([['café/menu.html', { absolute, size: 4, mtimeMs: statSync(absolute).mtimeMs }]]),
    warnings: [],
  })
})

it('skips the default ignores and keeps other dot files', async () => {
  const ignored = empty('.git/HEAD', '.env', 'a/.env.local', 'a/node_modules/b.js', '._a', 'Thumbs.db', 'a.pyc')
  const kept = ['...', '.nojekyll', '.well-known/did.json', '_redirects']
  expect(await pathsIn(tempFolder({ ...ignored, ...empty(...kept) }))).toEqual(kept)
})

it('warns when a default ignore hides pages, unless the owner decided', async () => {
  const files = empty('index.html', 'docs/env/index.html', 'venv/pyvenv.cfg')
  expect((await readFolder(tempFolder(files))).warnings).toEqual([
    { file: 'docs/env', line: 0, message: expect.stringContaining('"!/docs/env"') },
  ])
  expect((await readFolder(tempFolder({ ...files, '.wispignore': 'docs/env' }))).warnings).toEqual([])
  expect(await pathsIn(tempFolder({ ...files, '.wispignore': '!env' }))).toContain('docs/env/index.html')
})

it.each(['prod.env', 'certs/server.key', 'privkey.pem', 'localhost+2-key.pem'])('leaves out %s', async (path) => {
  const folder = await readFolder(tempFolder(empty('public-key.pem', path)))
  expect([...folder.files.keys()]).toEqual(['public-key.pem'])
})

it('leaves out credentials, and warns of the same ones in an archive', async () => {
  const folders = ['.aws', '.ssh', '.kube']
  const files = ['.npmrc', '.envrc', '.dev.vars', '.NETRC', '.env.local', 'prod.tfstate', 'id_rsa']
  const kept = ['id_rsa.pub', 'index.html', 'sky.env', 'talk.key']
  const all = [...folders.map((folder) => `${folder}/credentials`), ...files, ...kept]
  const folder = await readFolder(tempFolder(empty(...all)))
  expect([[...folder.files.keys()], folder.warnings]).toEqual([kept, []])
  expect(packingWarnings([...all, '.env.example']).map(({ file }) => file)).toEqual([...folders, ...files])
})

it('names what it leaves out below the top, with a line that brings back just that', async () => {
  const needed = ['[id] *?/env/a', 'assets/.env', 'assets/env', 'assets/node_modules/@expo/font.ttf']
  const files = empty(...needed, 'index.html', '.env', 'node_modules/a.js', 'assets/.DS_Store', 'env/a')
  const { warnings } = await readFolder(tempFolder(files))
  expect(warnings.map(({ file }) => file)).toEqual(['[id] *?/env', 'assets/.env', 'assets/env', 'assets/node_modules'])
  const lines = warnings.map(({ message }) => /"(.*)"/.exec(message)[1])
  expect(await pathsIn(tempFolder({ ...files, '.wispignore': lines.join('\n') }))).toEqual([...needed, 'index.html'])
})

it('sums up a flood of paths that it leaves out', async () => {
  const paths = Array.from({ length: 25 }, (_, index) => `${index}/node_modules/a.js`)
  const { warnings } = await readFolder(tempFolder(empty('index.html', ...paths)))
  expect(warnings.slice(20)).toMatchObject([{ message: expect.stringMatching(/^5 more paths/) }])
})

const rules = 'privé/\r\n# A comment\r\n*.map\r\n!keep.map\r\n!node_modules\r\n'
it.each([
  ['UTF-8', Buffer.from(rules)],
  ['UTF-8 with a BOM', Buffer.from(`\ufeff${rules}`)],
  ['decomposed UTF-8 with CR', Buffer.from(rules.normalize('NFD').replaceAll('\n', ''))],
  ['UTF-16LE', Buffer.from(`\ufeff${rules}`, 'utf16le')],
  ['UTF-16LE without a BOM', Buffer.from(rules, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${rules}`, 'utf16le').swap16()],
  ['Latin-1', Buffer.from(rules, 'latin1')],
])('applies a .wispignore in %s after the defaults', async (_, bytes) => {
  const folder = tempFolder({ '.wispignore': bytes, ...empty('privé/a', 'a.map', 'keep.map', 'node_modules/a.js') })
  expect(await pathsIn(folder)).toEqual(['keep.map', 'node_modules/a.js'])
})

it('follows links that stay inside, and warns of others', async () => {
  const parent = tempFolder(empty('site/v2/index.html', 'site-private/key'))
  const links = {
    latest: 'v2',
    'home.html': 'latest/index.html',
    'v2/top': '..',
    out: '../site-private',
    dangling: 'gone',
    ouroboros: 'ouroboros',
  }
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(parent, 'site', name))
  symlinkSync('site', join(parent, 'current'))

  const { files, warnings } = await readFolder(join(parent, 'current'))
  expect([...files.keys()]).toEqual(['home.html', 'latest/index.html', 'v2/index.html'])
  expect(warnings.map(({ file, message }) => `${file}: ${/outside|not exist|loop/.exec(message)}`)).toEqual([
    'dangling: not exist',
    'latest/top: loop',
    'ouroboros: loop',
    'out: outside',
    'v2/top: loop',
  ])
})

it.each([
  ['missing', 'does not exist'],
  ['file.txt', 'is not a folder'],
  ['ignored', 'has no files to publish'],
  ['twice', 'Two files have the path "a/b"'],
  ['clash', '"a/b" would be both a file and the folder of "a/b/c"'],
])('refuses the path %s', async (name, message) => {
  const parent = tempFolder(empty('file.txt', 'ignored/.env', 'twice/a/b', 'twice/a\\b', 'clash/a/b/c', 'clash/a\\b'))
  await expect(readFolder(join(parent, name))).rejects.toMatchObject({
    name: 'Refusal',
    message: expect.stringContaining(message),
  })
})

it('does not take an empty path for the working directory', async () => {
  await expect(readFolder('')).rejects.toThrow('is empty')
})
