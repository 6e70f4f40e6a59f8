// Stores this release's data folder and backup for later releases to open:
//   npm run build && npx tsx test/compatibility/make-fixture.ts
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { brotliCompressSync, constants } from 'node:zlib'
import { ROOT, startFenlight } from '../support/fenlight.ts'
import { makeFolder, removeFolder } from '../support/temp.ts'
import { DOMAIN, FIRST, OWNER, PREVIEW, QUOTA, SECOND, SETTINGS } from './contents.ts'

const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
const target = join(ROOT, 'test/compatibility/fixtures', version)

function save(name, bytes) {
  // The widest window reaches from one of Postgres's three near-identical databases to the next.
  const params = { [constants.BROTLI_PARAM_QUALITY]: 10, [constants.BROTLI_PARAM_LGWIN]: 24 }
  const packed = brotliCompressSync(bytes, { params })
  writeFileSync(join(target, name), packed)
  console.log(`${join(target, name)}: ${packed.length} bytes`)
}

/** After a clean stop Postgres reads only its last checkpoint from the log, and the first page of that segment. */
function blankOldLog(database) {
  const [PAGE, SEGMENT, CHECKPOINT_FIELD] = [8192, 2 ** 24, 32]
  const checkpoint = Number(readFileSync(join(database, 'global/pg_control')).readBigUInt64LE(CHECKPOINT_FIELD))
  const offset = checkpoint % SEGMENT
  const folder = join(database, 'pg_wal')
  for (const name of readdirSync(folder).filter((each) => /^[0-9A-F]{24}$/.test(each))) {
    const isCurrent = Number.parseInt(name.slice(16), 16) === Math.floor(checkpoint / SEGMENT)
    if (!isCurrent) rmSync(join(folder, name))
    else writeFileSync(join(folder, name), readFileSync(join(folder, name)).fill(0, PAGE, offset - (offset % PAGE)))
  }
}

async function fill(server) {
  async function call(...request) {
    const response = await server.api(...request)
    if (response.status >= 300) throw new Error(response.text)
    return response
  }
  await call('DELETE', '/sites/demo')
  await server.deploy('blog', FIRST)
  await server.deploy('blog', SECOND, `?settings=${encodeURIComponent(JSON.stringify(SETTINGS))}`)
  await server.deploy('blog', PREVIEW, '?preview')
  await call('PUT', `/domains/${DOMAIN}`, { site: 'blog' })
  await call('PUT', `/quota?did=${OWNER}`, { bytes: QUOTA })
  const { token } = (await call('POST', `/tokens?did=${OWNER}`, { name: 'fixture' })).json
  await call('POST', '/maintenance/gc')
  return { token, backup: (await call('POST', '/maintenance/backup')).bytes }
}

const dataDir = makeFolder()
try {
  const server = await startFenlight({ env: { DATA_DIR: dataDir } })
  const { token, backup } = await fill(server).finally(() => server.stop())
  mkdirSync(target, { recursive: true })
  writeFileSync(join(target, 'owner-token.txt'), token)
  save('backup.tar.br', backup)
  blankOldLog(join(dataDir, 'database'))
  const packing = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner', '-c', 'database', 'cold']
  save('data.tar.br', execFileSync('tar', packing, { cwd: dataDir, maxBuffer: 2 ** 28 }))
} finally {
  removeFolder(dataDir)
}
