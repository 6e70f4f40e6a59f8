import { execFileSync } from 'node:child_process'
import { chownSync } from 'node:fs'
import postgres from 'postgres'
import { findBinary } from './binaries.ts'
import { freePort } from './ports.ts'
import { launch } from './process.ts'
import { makeFolder, removeFolder } from './temp.ts'

export const POSTGRES = { postgres: 'postgresql', initdb: 'postgresql' }

/** Postgres refuses to run as root. */
export function unprivileged() {
  if (process.getuid() !== 0) return {}
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']))
  return { uid: id('-u'), gid: id('-g') }
}

/**
 * A throwaway server. `halt` and `resume` stop and start it on the same data and port.
 * With `standbyOf`, it is a streaming replica of the server on that port.
 */
export async function startPostgres({ standbyOf } = {}) {
  const folder = makeFolder()
  const user = { ...unprivileged(), cwd: folder }
  if (user.uid) chownSync(folder, user.uid, user.gid)
  const [program, ...args] = standbyOf
    ? ['pg_basebackup', '-h', '127.0.0.1', '-p', standbyOf, '--write-recovery-conf', '--checkpoint=fast']
    : ['initdb', '-A', 'trust', '-E', 'UTF8', '--no-locale']
  const init = await launch(findBinary(program), ['-D', folder, '-U', 'postgres', '--no-sync', ...args], user).exited
  if (init.code !== 0) throw new Error(init.output)

  const port = await freePort()
  const settings = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'fsync=off', 'max_connections=200']
  let server
  async function resume() {
    if (server?.isRunning()) return
    server = launch(
      findBinary('postgres'),
      ['-D', folder, '-p', port, ...settings.flatMap((each) => ['-c', each])],
      user,
    )
    await server.waitFor(/ready to accept (read-only )?connections/)
  }
  await resume()

  const urlOf = (name, through = port) => `postgres://postgres@127.0.0.1:${through}/${name}`
  async function run(query) {
    const sql = postgres(urlOf('postgres'))
    return sql.unsafe(query).finally(() => sql.end())
  }
  let databases = 0
  return {
    port,
    resume,
    run,
    halt: () => server.stop('SIGINT'),
    /** The URL of a new, empty database; with `through`, by way of a relay on that port. */
    async createDatabase(through) {
      const name = `test_${++databases}`
      await run(`create database ${name}`)
      return urlOf(name, through)
    },
    async stop() {
      await server.stop('SIGQUIT')
      removeFolder(folder)
    },
  }
}
