import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { ROOT } from './support/fenlight.ts'
import { send } from './support/http.ts'
import { launch } from './support/process.ts'
import { tempFolder } from './support/temp.ts'

/** The packed package, beside only the dependencies that it declares. They are linked, so no registry is asked. */
function install() {
  const project = tempFolder()
  const packed = execFileSync('npm', ['pack', '--ignore-scripts', '--silent', '--pack-destination', project], {
    cwd: ROOT,
  })
  execFileSync('tar', ['-xzf', packed.toString().trim().split('\n').at(-1)], { cwd: project })
  const modules = join(project, 'node_modules')
  const manifest = JSON.parse(readFileSync(join(project, 'package/package.json'), 'utf8'))
  for (const name of Object.keys(manifest.dependencies)) {
    mkdirSync(dirname(join(modules, name)), { recursive: true })
    symlinkSync(join(ROOT, 'node_modules', name), join(modules, name))
  }
  renameSync(join(project, 'package'), join(modules, 'fenlight'))
  return { project, bin: join(modules, 'fenlight', manifest.bin.fenlight) }
}

it('the packed package starts outside the checkout, reads .env, and exports its storage', async () => {
  const { project, bin } = install()
  writeFileSync(join(project, '.env'), 'PORT=0\nPORT_CONTROL=0\n')
  const options = { cwd: project, env: { PATH: process.env.PATH } }
  const server = launch(bin, ['start'], options)
  onTestFinished(() => server.stop('SIGKILL'))
  const [, port] = await server.waitFor(/http:\/\/demo\.localhost:(\d+)/)
  expect((await send(port, '/', { headers: { host: 'demo.localhost' } })).text).toContain('Your light is on')
  expect((await launch(bin, ['sites'], options).exited).stdout).toContain('demo')

  const script = "console.log(Object.keys(await import('fenlight/storage')).join())"
  const exported = await launch(process.execPath, ['--input-type=module', '-e', script], options).exited
  expect(exported.stdout).toBe('DEFAULT_PLACEMENT,FolderStore,S3Store,StorageUnavailable,TieredCache\n')
})
