import { createHash } from 'node:crypto'
import { crc32, gzipSync } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { lacks } from '../../support/binaries.ts'
import { inChunks, pack, pythonTar, pythonZip, read } from './archives.ts'

const noise = Array.from({ length: 12_000 }, (_, i) => createHash('sha256').update(String(i)).digest('hex')).join('')
const site = {
  'index.html': '<h1>Home</h1>',
  'empty.txt': '',
  'large.txt': noise,
  'café/日本語 page.html': 'accents',
  [`${'deep/'.repeat(25)}é${'n'.repeat(60)}.css`]: 'long',
}
const commit = 'git init -q . && git add . && git -c user.name=Test -c user.email=test@example.com commit -qm Site'
const rename = (zip, from, to) => Buffer.from(zip.toString('latin1').replaceAll(from, to), 'latin1')

describe.skipIf(lacks({ tar: 'tar', zip: 'zip', git: 'git', python3: 'python3' }))('archives', () => {
  it.each([
    'tar -cf $OUT .',
    'tar -czf $OUT *',
    'tar -czf $OUT --format=pax .',
    'tar -cf $OUT --format=ustar .',
    'tar -cf $OUT --format=oldgnu -b 2048 .',
    '(tar -czf - . && head -c 200000 /dev/zero) > $OUT',
    '(tar -cf - . | head -c 5000 | gzip && tar -cf - . | tail -c +5001 | gzip) > $OUT',
    'zip -qr $OUT .',
    'zip -qr0D $OUT .',
    'zip -qr -fz $OUT .',
    'zip -qr - . | cat > $OUT',
    `${commit} && git archive HEAD > $OUT`,
    `${commit} && git archive --format=zip HEAD > $OUT`,
    'python3 -m tarfile -c $OUT .',
    'python3 -m zipfile -c $OUT *',
  ])('reads what `%s` writes', async (script) => {
    expect(await read(pack(site, script))).toEqual({ files: site, warnings: [] })
  })

  it.each(['tar -cf $OUT --format=v7 *', 'tar -czf $OUT *', 'zip -q $OUT *'])(
    'reads `%s` a byte at a time',
    async (script) => {
      const files = { 'BZh.txt': 'named like another format', 'index.html': 'Home' }
      expect((await read(inChunks(pack(files, script), 1))).files).toEqual(files)
    },
  )

  it.each(['tar -cf $OUT .', 'zip -qr $OUT .'])('drops what macOS adds, and composes its names: %s', async (script) => {
    const litter = { '._index.html': 'x', '.DS_Store': 'x', 'a/.DS_Store': 'x', '__MACOSX/a/._b': noise }
    const archive = pack({ ...litter, 'cafe\u0301.html': 'menu', '.well-known/did.json': '{}' }, script)
    expect((await read(archive)).files).toEqual({ 'café.html': 'menu', '.well-known/did.json': '{}' })
  })

  it("reads Windows' backslashes and code page", async () => {
    const zip = pythonZip([String.raw`add('css\\', '')`, String.raw`add('css\\a.css', 'a')`, "add('caf@@.html', 'b')"])
    expect((await read(rename(zip, 'caf@@', 'caf\x82s'))).files).toEqual({ 'css/a.css': 'a', 'cafés.html': 'b' })
  })

  it("prefers a zip's Unicode path field", async () => {
    const field = `b'\\x01' + (${crc32('__.html')}).to_bytes(4, 'little') + 'Да.html'.encode()`
    const zip = pythonZip([
      "info = zipfile.ZipInfo('__.html')",
      `info.extra = b'up' + len(${field}).to_bytes(2, 'little') + ${field}`,
      "add(info, 'yes')",
    ])
    expect(await read(zip)).toEqual({ files: { 'Да.html': 'yes' }, warnings: [] })
  })

  it.each([
    // The second byte of 表 and of ソ is a backslash.
    ['cp932', ['表.html', 'ソフト/使い方.html', '画像/写真1.png']],
    ['cp932', ['日本語.html']],
    ['cp932', ['あいさつ.html']],
    ['cp932', ['会社概要.html']],
    ['cp866', ['Главная.html', 'фото/Ёлка №1.jpg', 'О нас.html']],
    ['cp866', ['привет.html']],
    ['cp866', ['ОТЧЕТ.pdf']],
    ['cp949', ['회사소개.html', '사진/바다.jpg']],
    ['cp936', ['关于我们.html', '图片/首页.png']],
    ['cp437', ['Größe.html', 'Über uns.html', 'año/été.html']],
    ['cp437', ['à propos.html']],
  ])('reads zip names in %s, and warns that it guessed: %j', async (codePage, names) => {
    const zip = pythonZip([
      `zipfile.ZipInfo._encodeFilenameFlags = lambda info: (info.filename.encode('${codePage}'), 0)`,
      ...['index.html', ...names].map((name) => `add('${name}', 'x')`),
    ])
    const { files, warnings } = await read(zip)
    expect(Object.keys(files)).toEqual(['index.html', ...names])
    expect(warnings).toEqual([{ file: names[0], line: 0, message: expect.stringContaining(codePage.toUpperCase()) }])
  })

  it('reads Latin-1 names in a tar', async () => {
    const tar = pythonTar(["add('café.html', b'menu')"], "format=tarfile.GNU_FORMAT, encoding='latin1'")
    expect(await read(tar)).toEqual({
      files: { 'café.html': 'menu' },
      warnings: [{ file: 'café.html', line: 0, message: expect.stringContaining('read as Latin-1') }],
    })
  })

  it.each([pythonTar, pythonZip])('keeps the last of repeated entries', async (make) => {
    expect((await read(make(["add('a', b'old')", "add('./a', b'new')"]))).files).toEqual({ a: 'new' })
  })

  it('copies hard links, also the one that naming a file twice makes', async () => {
    const tar = pack({ a: 'same' }, 'ln a b && tar -cf $OUT ./a b a')
    expect((await read(tar)).files).toEqual({ a: 'same', b: 'same' })
  })

  it.each(['tar -cf $OUT .', 'zip -qry $OUT .'])(
    'copies links that stay inside, and warns of others: %s',
    async (script) => {
      const links = [
        ['v2', 'latest'],
        ['latest/index.html', 'chain.html'],
        ['../logo.svg', 'v2/logo.svg'],
        ['../outside.js', 'up.js'],
        ['/nowhere/outside.js', 'absolute.js'],
        ['v2/../../logo.svg', 'around.svg'],
        ['gone', 'dangling'],
        ['ouroboros', 'ouroboros'],
        ['.', 'self'],
      ]
      const linking = links.map(([target, name]) => `ln -s ${target} ${name}`).join(' && ')
      const { files, warnings } = await read(
        pack({ 'v2/index.html': 'docs', 'logo.svg': 'logo' }, `${linking} && ${script}`),
      )
      expect(files).toEqual({
        'v2/index.html': 'docs',
        'latest/index.html': 'docs',
        'chain.html': 'docs',
        'logo.svg': 'logo',
        'v2/logo.svg': 'logo',
        'latest/logo.svg': 'logo',
      })
      expect(Object.fromEntries(warnings.map(({ file, message }) => [file, message.split('which ')[1]]))).toEqual({
        'up.js': 'lies outside the archive',
        'absolute.js': 'lies outside the archive',
        'around.svg': 'lies outside the archive',
        dangling: 'is not in the archive',
        ouroboros: 'leads in a loop',
        self: 'leads in a loop',
      })
    },
  )

  it('leaves out a pipe, and sums up a flood of warnings', async () => {
    const { warnings } = await read(pack({ a: '' }, 'mkfifo $(seq 60) && tar -cf $OUT .'))
    expect(warnings).toHaveLength(51)
    expect(warnings.at(-1).message).toBe('10 more entries were left out')
  })

  it('warns of a lone top folder, and keeps it', async () => {
    const { files, warnings } = await read(pack({ 'dist/index.html': 'Home', '._dist': '' }, 'tar -cf $OUT .'))
    expect(files).toEqual({ 'dist/index.html': 'Home' })
    expect(warnings).toEqual([{ file: 'dist', line: 0, message: expect.stringMatching(/only top entry.*-C FOLDER/) }])
  })

  it('warns of secrets that become public', async () => {
    const files = { '.git/HEAD': '', '.git/config': '', 'app/.env.local': '', '.env.example': '', 'a.git/x': '' }
    const { warnings } = await read(gzipSync(pack(files, 'tar -cf $OUT .')))
    expect(warnings.map(({ file }) => file).sort()).toEqual(['.git', 'app/.env.local'])
  })
})
