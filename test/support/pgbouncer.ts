import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { findBinary } from './binaries.ts'
import { freePort } from './ports.ts'
import { unprivileged } from './postgres.ts'
import { launch } from './process.ts'
import { makeFolder, removeFolder } from './temp.ts'

export const PGBOUNCER = { pgbouncer: 'pgbouncer' }

/** PgBouncer with its default settings, in front of the Postgres on `targetPort`. */
export async function startPgBouncer(targetPort, mode) {
  const folder = makeFolder()
  chmodSync(folder, 0o755)
  const port = await freePort()
  writeFileSync(join(folder, 'users'), '"postgres" "secret"\n')
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${targetPort}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_file = users',
    `pool_mode = ${mode}`,
  ]
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'))
  const server = launch(findBinary('pgbouncer'), ['pgbouncer.ini'], { ...unprivileged(), cwd: folder })
  await server.waitFor(/process up/)
  return {
    port,
    /** The URL of the same database, by way of this pooler. */
    urlFor: (url) => url.replace(/@[^/]+/, `:secret@127.0.0.1:${port}`),
    async stop() {
      await server.stop('SIGKILL')
      removeFolder(folder)
    },
  }
}
