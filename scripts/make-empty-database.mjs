// Writes migrations/empty-database.tar.br, which a first start unpacks. Run it when PGlite's version changes.
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { brotliCompressSync, constants } from 'node:zlib'
import { PGlite } from '@electric-sql/pglite'
import { pack } from 'tar-stream'

const folder = mkdtempSync(join(tmpdir(), 'fenlight-'))
// The log is freed a segment at a time, so small segments keep it small.
const db = await PGlite.create(folder, { initDbStartParams: ['--wal-segsize=1', '-c', 'wal_recycle=off'] })
// They are two thirds of the cluster, and only serve to create further databases.
for (const template of ['template0', 'template1']) {
  await db.exec(`alter database ${template} is_template false`)
  await db.exec(`drop database ${template}`)
}
await db.close()

const tar = pack()
for (const name of readdirSync(folder, { recursive: true }).sort()) {
  const path = join(folder, name)
  if (statSync(path).isDirectory()) tar.entry({ name, type: 'directory', mtime: new Date(0) })
  else tar.entry({ name, mtime: new Date(0) }, readFileSync(path))
}
tar.finalize()
const packed = brotliCompressSync(await buffer(tar), { params: { [constants.BROTLI_PARAM_LGWIN]: 22 } })
writeFileSync(new URL('../migrations/empty-database.tar.br', import.meta.url), packed)
rmSync(folder, { recursive: true })
