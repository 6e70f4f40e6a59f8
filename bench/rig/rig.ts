import { findBinary } from '../../test/support/binaries.ts'
import { ADMIN_TOKEN, startFenlight } from '../../test/support/fenlight.ts'
import { send } from '../../test/support/http.ts'
import { makeFolder, removeFolder } from '../../test/support/temp.ts'
import { pinning } from './machine.ts'

/** The path of a program, or an error that says how to get it. */
export function need(program, debianPackage = program) {
  const path = findBinary(program)
  if (!path) throw new Error(`${program} was not found: apt-get install ${debianPackage}`)
  return path
}

/** The first sample of a metric whose line starts with `series`. */
export async function metric(port, series) {
  const { text } = await send(port, '/metrics', { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } })
  const line = text.split('\n').find((each) => each.startsWith(series))
  if (!line) throw new Error(`There is no metric ${series}`)
  return Number(line.split(' ').at(-1))
}

/** What a scenario is given: the flags, and ways to start things that are stopped for it when it ends. */
export class Rig {
  /** The rates behind the figures, as `race` measured them. */
  races = []
  #steps = []

  constructor({ rounds, seconds, embedded }, postgres) {
    Object.assign(this, { rounds, seconds, embedded, postgres })
  }

  /** Takes anything with a `stop`. */
  own(started) {
    this.#steps.push(() => started.stop())
    return started
  }

  folder() {
    const folder = makeFolder()
    this.#steps.push(() => removeFolder(folder))
    return folder
  }

  /** Every role in one process, with nothing stored yet. It may use any core. */
  async whole(env = {}) {
    const database = this.embedded && !env.WORKERS ? {} : { DATABASE_URL: await this.postgres.createDatabase() }
    return this.own(await startFenlight({ env: { ...database, ...env } }))
  }

  /** Control on an empty database. `edge` starts an edge beside it, on the servers' core unless told otherwise. */
  async split(env = {}) {
    const shared = { DATABASE_URL: await this.postgres.createDatabase(), DATA_DIR: this.folder(), ...env }
    const control = this.own(await startFenlight({ role: 'control', env: shared }))
    const edge = async (own = {}, wrapper = pinning().server) =>
      this.own(await startFenlight({ role: 'edge', env: { ...shared, CACHE_DIR: this.folder(), ...own }, wrapper }))
    return { control, edge }
  }

  async stop() {
    for (const step of this.#steps.splice(0).reverse()) await step()
  }
}
