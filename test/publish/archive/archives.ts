import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { readArchive } from '../../../src/publish/archive/index.ts'
import { Spool } from '../../../src/publish/receive/spool.ts'
import { DIRECT_LIMITS } from '../../../src/site/limits.ts'
import { Refusal } from '../../../src/site/refusal.ts'
import { tempFolder } from '../../support/temp.ts'

const env = { PATH: process.env.PATH, LC_ALL: 'C.UTF-8', GIT_CONFIG_NOSYSTEM: '1' }

/** Runs a shell script among these files, and gives what it wrote to $OUT. */
export function pack(files, script) {
  const OUT = join(tempFolder(), 'archive.out')
  execFileSync('sh', ['-ec', script], { cwd: tempFolder(files), env: { ...env, OUT }, stdio: 'pipe' })
  return readFileSync(OUT)
}

let interpreter = ''
function python(script) {
  // A version manager's shim can take longer to start than Python itself.
  interpreter ||= String(execFileSync('python3', ['-c', 'import sys; print(sys.executable)'])).trim()
  return pack({ 'make.py': `import io, os, tarfile, zipfile\n${script}` }, `'${interpreter}' -S make.py`)
}

/** A tar from Python statements that call `add(name, content, **header fields)`. */
export const pythonTar = (statements, options = '') =>
  python(`with tarfile.open(os.environ['OUT'], 'w', ${options}) as tar:
  def add(name, content=b'', **fields):
    info = tarfile.TarInfo(name)
    info.size = len(content)
    for key, value in fields.items(): setattr(info, key, value)
    tar.addfile(info, io.BytesIO(content))
  def link(name, target): add(name, type=tarfile.SYMTYPE, linkname=target)
  ${statements.join('\n  ')}`)

/** A zip from Python statements that call `add(name, content)`. */
export const pythonZip = (statements, method = 'ZIP_DEFLATED') =>
  python(`with zipfile.ZipFile(os.environ['OUT'], 'w', zipfile.${method}) as zip:
  add = zip.writestr
  ${statements.join('\n  ')}`)

export async function* inChunks(bytes, size = 65_536) {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size)
}

export async function read(archive, limits = {}) {
  const tempDir = tempFolder()
  const spool = await Spool.open(tempDir)
  onTestFinished(() => spool.close())
  const body = Buffer.isBuffer(archive) ? inChunks(archive) : archive
  try {
    const { files, warnings } = await readArchive(body, {
      sink: spool,
      tempDir,
      limits: { ...DIRECT_LIMITS, ...limits },
    })
    const texts = await Promise.all([...files].map(async ([path, file]) => [path, String(await file.bytes())]))
    return { files: Object.fromEntries(texts), warnings }
  } finally {
    expect(readdirSync(tempDir)).toEqual([])
  }
}

/** The refusal that reading ends in, as `Code: message`. */
export async function refusalOf(archive, limits = {}) {
  const outcome = await read(archive, limits).catch((error) => error)
  expect(outcome).toBeInstanceOf(Refusal)
  return `${outcome.code}: ${outcome.message}`
}
