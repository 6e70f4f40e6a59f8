import { rmSync, statSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { startEmbedded } from '../../dist/catalog/embedded/index.js'
import { migrate } from '../../dist/catalog/migrate.js'
import { runCli, startFenlight } from '../support/fenlight.ts'
import { send } from '../support/http.ts'
import { listen } from '../support/ports.ts'
import { tempFolder } from '../support/temp.ts'

async function start(env) {
  const cdn = await startFenlight({ env })
  onTestFinished(() => cdn.stop('SIGKILL'))
  return cdn
}

describe('the embedded default', () => {
  it('starts with a demo, serves one process, and loses nothing to SIGKILL', async () => {
    // Longer than a socket's path may be.
    const DATA_DIR = join(tempFolder(), 'a folder with a long name'.repeat(4))
    const env = { DATA_DIR, ADMIN_TOKEN: '', TMPDIR: tempFolder() }
    const first = await start(env)
    await first.waitFor(/Admin token .*admin-token/)
    expect(first.output()).toContain(`http://demo.localhost:${first.ports.edge}/`)
    expect(statSync(join(DATA_DIR, 'admin-token')).mode & 0o777).toBe(0o600)
    expect((await first.visit('demo')).text).toContain('Your light is on')
    expect((await first.api('GET', '/sites/demo/deploys')).json.deploys[0].warnings).toEqual([])

    const second = await runCli(['start'], { env: first.env })
    expect([second.code, second.stderr]).toEqual([
      1,
      expect.stringMatching(/^error: Another Fenlight process is using .*\n$/),
    ])

    await first.api('DELETE', '/sites/demo')
    await first.deploy('blog', { 'index.html': 'acknowledged' })
    await first.stop('SIGKILL')
    rmSync(join(DATA_DIR, 'cache'), { recursive: true })

    const third = await start({ ...env, BASE_HOST: 'example.test' })
    expect((await third.visit('blog.example.test')).text).toBe('acknowledged')
    expect((await third.api('GET', '/sites')).json.sites).toMatchObject([
      { site: 'blog', url: 'https://blog.example.test/' },
    ])
    expect((await third.stop()).code).toBe(0)

    const fourth = await start({ ...env, BOOTSTRAP_HOT_ON_STARTUP: 'true' })
    expect((await fourth.visit('blog')).headers['x-cache-tier']).toBe('hot')
  })

  it('fails its health check while the database hangs, serves what it knows, and still ends on SIGTERM', async () => {
    const DATA_DIR = tempFolder()
    const { db, close } = await startEmbedded(DATA_DIR)
    await migrate(db.sql)
    await db.sql.unsafe(`
      create function spin() returns trigger language plpgsql as 'begin loop end loop; end';
      create trigger spin before delete on sites for each row execute function spin()`)
    await close()
    const cdn = await start({ DATA_DIR, SHUTDOWN_TIMEOUT: '1' })
    expect((await cdn.visit('demo')).status).toBe(200)

    cdn.api('DELETE', '/sites/demo').catch(() => {})
    const health = () => send(cdn.ports.control, '/health')
    await expect
      .poll(health, { interval: 500, timeout: 60_000 })
      .toMatchObject({ status: 503, json: { dependencies: { postgres: 'away' } } })
    expect((await cdn.visit('demo')).status).toBe(200)
    expect((await cdn.stop()).stderr).toContain('did not close within 10 s')
  })
})

describe('a start that cannot succeed', () => {
  const fail = async (env) => {
    const { code, output } = await runCli(['start'], {
      env: { DATA_DIR: tempFolder(), PORT: '0', PORT_CONTROL: '0', ...env },
    })
    expect(code).toBe(1)
    return output
  }

  it('says in one line that a port is in use', async () => {
    const squatter = createServer()
    onTestFinished(() => squatter.close())
    const port = await listen(squatter)
    expect(await fail({ PORT_CONTROL: String(port) })).toBe(
      `error: Port ${port} on 127.0.0.1 is in use. Stop what is using it, or set PORT_CONTROL to another port.\n`,
    )
  })

  it('names each wrong setting', async () => {
    expect(await fail({ HOT_CACHE_SIZE: 'big', REDIS_URL: 'localhost' })).toMatch(/REDIS_URL.*\n.*HOT_CACHE_SIZE/)
  })

  it("names the database that it can't reach, without its password", async () => {
    const output = await fail({ DATABASE_URL: 'postgres://fenlight:hunter2@127.0.0.1:1/fenlight' })
    expect(output).toMatch(/^error: DATABASE_URL: Postgres can't be reached: .*\n$/)
    expect(output).not.toContain('hunter2')
  })

  it('names a data folder that is a file', async () => {
    expect(await fail({ DATA_DIR: join(tempFolder({ file: '' }), 'file') })).toMatch(/^error: DATA_DIR: .*\n$/)
  })
})
