import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { Refusal } from '../../../src/site/refusal.ts'
import { lacks } from '../../support/binaries.ts'
import { pack, pythonTar, pythonZip, read, refusalOf } from './archives.ts'

const site = { 'a.txt': 'first '.repeat(100), [`${'b'.repeat(120)}.txt`]: 'second', 'zeros.bin': Buffer.alloc(2048) }
const scripts = ['tar -cf $OUT -b 1 *', 'tar -cf $OUT -b 1 --format=pax *', 'tar -czf $OUT *', 'zip -q $OUT *']
const MiB = 1024 ** 2

describe.skipIf(lacks({ tar: 'tar', zip: 'zip', python3: 'python3' }))('an archive is refused', () => {
  it.each(scripts)('when `%s` is cut anywhere', async (script) => {
    const whole = pack(site, script)
    const cuts = [...whole.keys()].filter((at) => at > 3 && (at % 512 === 0 || at % 97 === 0 || at > whole.length - 10))
    for (const at of cuts)
      expect(await refusalOf(whole.subarray(0, at)), `at ${at}`).toMatch(/^InvalidArchive.*cut short/)
  })

  it('when a cut tar is in a whole gzip', async () => {
    const tar = pack(site, 'tar -cf $OUT *')
    expect(await refusalOf(gzipSync(tar.subarray(0, 700)))).toMatch('cut short at "a.txt"')
    expect(await refusalOf(gzipSync(tar.subarray(0, 1536)))).toMatch('cut short after "a.txt"')
  })

  it.each(scripts)('when the upload of `%s` breaks off', async (script) => {
    async function* body() {
      yield pack(site, script)
      throw new Error('aborted')
    }
    expect(await refusalOf(body())).toMatch('the upload broke off')
  })

  it.each(scripts)('or read, and nothing else, when bytes of `%s` change', async (script) => {
    const whole = pack(site, script)
    const changes = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 })
    const property = fc.asyncProperty(changes, async (edits) => {
      const bytes = Buffer.from(whole)
      for (const [at, value] of edits) bytes[at] = value
      await read(bytes).catch((error) => expect(error).toBeInstanceOf(Refusal))
    })
    await fc.assert(property, { seed: 7, numRuns: 100 })
  })

  it.each(['gnu', 'pax'])('or read, and nothing else, when %s headers lie about types and sizes', async (format) => {
    const whole = pack(site, `ln a.txt hard && ln -s a.txt soft && tar -cf $OUT -b 1 --format=${format} .`)
    const headers = [...whole.toString('latin1').matchAll(/ustar/g)].map(({ index }) => index - 257)
    const type = fc.tuple(fc.constant(156), fc.constantFrom(...'01257xgLKS'))
    const size = fc.tuple(fc.constant(124), fc.constantFrom('-5\0', 'zz\0', '0\0', '1000\0', '\x81', '\xff'.repeat(12)))
    const lies = fc.array(fc.tuple(fc.constantFrom(...headers), fc.oneof(type, size)), { minLength: 1, maxLength: 3 })
    const property = fc.asyncProperty(lies, async (edits) => {
      const bytes = Buffer.from(whole)
      for (const [start, [field, value]] of edits) {
        const header = bytes.subarray(start, start + 512).fill(' ', 148, 156)
        header.write(value, field, 'latin1')
        const checksum = header.reduce((sum, byte) => sum + byte, 0)
        header.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148)
      }
      await read(bytes).catch((error) => expect(error).toBeInstanceOf(Refusal))
    })
    await fc.assert(property, { seed: 7, numRuns: 150 })
  })

  it('when a checksum is wrong', async () => {
    const zip = pack(site, 'zip -q0 $OUT *')
    zip[zip.indexOf('first')] ^= 1
    expect(await refusalOf(zip)).toMatch('"a.txt": its checksum does not match')
    const gzip = pack(site, 'tar -czf $OUT *')
    gzip[gzip.length - 6] ^= 1
    expect(await refusalOf(gzip)).toMatch('gzip data is corrupt')
  })

  it.each([
    [': > $OUT', 'is empty'],
    ['tar -cf $OUT -T /dev/null', 'is empty'],
    ['mkdir d && zip -qr $OUT d', 'is empty'],
    ['echo hello > $OUT', 'not an archive'],
    ["echo '<!DOCTYPE html>' | gzip > $OUT", 'is gzip, but what it holds looks like an HTML page'],
    ["python3 -c \"import bz2; open('$OUT', 'wb').write(bz2.compress(b'x'))\"", 'looks like bzip2'],
    ["printf '\\3757zXZ\\0' > $OUT", 'looks like xz'],
    ["printf '(\\265/\\375' > $OUT", 'looks like zstd'],
    ["printf '7z\\274\\257' > $OUT", 'looks like 7z'],
    ["printf -- '--x\\r\\nContent-Disposition: form-data' > $OUT", 'multipart form'],
    ['zip -q -P secret $OUT a.txt', '"a.txt" is encrypted'],
    ['zip -q -Z bzip2 $OUT a.txt', '"a.txt" is compressed with bzip2'],
    ['truncate -s 1M holes && tar -cSf $OUT holes', '"holes" is a sparse file'],
    ['truncate -s 1M holes && tar -cSf $OUT --format=pax holes', '"holes" is a sparse file'],
  ])('when made by `%s`', async (script, message) => {
    expect(await refusalOf(pack(site, script))).toMatch(new RegExp(`^InvalidArchive: .*${message}`))
  })

  describe.each([
    ['tar', pythonTar],
    ['zip', pythonZip],
  ])('when a %s', (_, make) => {
    it.each(['../up.txt', 'a/../../up.txt', '/root.txt', 'C:/drive.txt'])('names %s', async (name) => {
      expect(await refusalOf(make([`add('${name}', b'x')`]))).toMatch(`InvalidArchive: "${name}"`)
    })

    it('has a file that is also a folder', async () => {
      expect(await refusalOf(make(["add('a', b'')", "add('a/b', b'')"]))).toMatch('"a/b" lies inside "a"')
      expect(await refusalOf(make(["add('a/b', b'')", "add('a', b'')"]))).toMatch('"a" is both a file and a folder')
    })

    it('is past a limit, and not when it is at it', async () => {
      const archive = make(["add('_headers', b'x' * 100)", "add('b', b'x' * 200)"])
      const limits = { files: 2, fileBytes: 200, siteBytes: 300, ruleFileBytes: 100 }
      expect(Object.keys((await read(archive, limits)).files)).toHaveLength(2)
      expect(await refusalOf(archive, { files: 1 })).toMatch(/^PayloadTooLarge: "b".* 1 files/)
      expect(await refusalOf(archive, { fileBytes: 199 })).toMatch(/^PayloadTooLarge: "b".*199 B for one file/)
      expect(await refusalOf(archive, { siteBytes: 299 })).toMatch(/^PayloadTooLarge: "b".*299 B in all/)
      expect(await refusalOf(archive, { ruleFileBytes: 99 })).toMatch(/^PayloadTooLarge: "_headers".*99 B/)
    })

    it('hides its bulk in dropped files', async () => {
      expect(await refusalOf(make(["add('._a', bytes(2000))"]), { siteBytes: 1000 })).toMatch('PayloadTooLarge: "._a"')
    })
  })

  it.each([1000, 200_000])('when a zip entry of %i bytes understates its size', async (size) => {
    const zip = pythonZip([`add('a', bytes(${size}))`])
    zip.writeUInt32LE(size / 2, zip.indexOf('PK\x01\x02') + 24)
    expect(await refusalOf(zip)).toMatch('"a": its size is not the one stated')
  })

  it('when zip entries share their data', async () => {
    const zip = pythonZip(["add('a', bytes(5000))", 'zip.filelist *= 3'], 'ZIP_STORED')
    expect(await refusalOf(zip)).toMatch('"a" overlaps')
  })

  it.each([
    ['a hard link outside', ["add('a', type=tarfile.LNKTYPE, linkname='../b')"], '"a" is a hard link to "../b"'],
    ['a file under a link', ["link('a', '..')", "add('a/b')"], '"a/b" lies inside "a", which is a link'],
    ['endless folders', ["for i in range(1100): add(f'd{i}', type=tarfile.DIRTYPE)"], 'limit of 1,040 entries'],
    ['deep folders', ["for i in range(5): add(f'{i}/' + 'd/' * 400 + 'f')"], 'limit of 1,040 folders'],
    ['a huge pax header', ["add('a', pax_headers={'comment': 'x' * 3_000_000})"], 'headers and padding'],
    ['large pax headers', ["for i in range(9): add(f'{i}', pax_headers={'comment': 'x' * 500_000})"], 'in all'],
    ['many pax fields', ["add('a', pax_headers={f'k{i}': '' for i in range(300)})"], '256 pax fields'],
    ['copies by link', ["add('a')", "for i in range(10): link(f'{i}', 'a')"], 'limit of 10 files'],
    [
      'copies by hard link',
      ["add('a')", "for i in range(10): add(f'{i}', type=tarfile.LNKTYPE, linkname='a')"],
      'limit of 10 files',
    ],
    ['links that multiply', ["for i in range(80): link(f'{i // 2}/{i}', f'../{i // 2 + 1}')"], 'steps along links'],
  ])('when a tar has %s', async (_, statements, message) => {
    expect(await refusalOf(gzipSync(pythonTar(statements)), { files: 10 })).toMatch(message)
  })

  it.each([
    ['padding', () => pack(site, 'tar -cf $OUT *'), Buffer.alloc(MiB)],
    ['compressed padding', () => pack(site, 'tar -czf $OUT *'), gzipSync(Buffer.alloc(MiB))],
    ['padding after gzip', () => pack(site, 'tar -czf $OUT *'), Buffer.alloc(MiB)],
    ['zip data', () => Buffer.from('PK\x03\x04'), Buffer.alloc(MiB)],
  ])('when %s never ends, and the upload is let go', async (_, start, filler) => {
    let released = false
    async function* body() {
      try {
        yield start()
        while (true) yield filler
      } finally {
        released = true
      }
    }
    expect(await refusalOf(body(), { files: 10, siteBytes: MiB })).toMatch('PayloadTooLarge')
    await expect.poll(() => released).toBe(true)
  })

  it.each([(tar) => tar, gzipSync])(
    'at the header of a file that is too large, while the sender is silent',
    async (wrap) => {
      async function* body() {
        yield wrap(pythonTar(["add('big', os.urandom(5000))"]).subarray(0, 2048))
        await new Promise(() => {})
      }
      expect(await refusalOf(body(), { fileBytes: 10 })).toMatch('PayloadTooLarge: "big"')
    },
  )
})
