import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { page } from '../../publish/maintenance/installation.ts'
import { condaProgram, findBinary, lacks } from '../../support/binaries.ts'
import { ROOT, startFenlight } from '../../support/fenlight.ts'
import { launch } from '../../support/process.ts'
import { tempFolder } from '../../support/temp.ts'
import { COMPOSE, FILLED, servicesFor } from './compose.ts'

const WEED = condaProgram('weed')
const SCRIPT = join(ROOT, 'scripts/sync-writes.sh')
const NEEDS = { ...COMPOSE, [WEED]: 'seaweedfs', 'mkfs.ext4': 'e2fsprogs', ip: 'iproute2', curl: 'curl' }
const ENDPOINT = 'http://127.0.0.1:8333'

function lacksLoopDevices() {
  if (existsSync('/dev/loop-control') && spawnSync('unshare', ['--net', '--mount', 'true']).status === 0) return false
  process.stderr.write('Skipping a test. It mounts a disk image in a namespace, so it needs root on Linux.\n')
  return true
}

/** A network and mounts of its own, since SeaweedFS opens ports on every address. `wrapper` runs a command there. */
async function startNamespace() {
  const hold = `${findBinary('ip')} link set lo up && echo ready && exec sleep infinity`
  const holder = launch('unshare', ['--net', '--mount', 'sh', '-c', hold])
  onTestFinished(() => holder.stop())
  await holder.waitFor(/ready/)
  const wrapper = ['nsenter', `--target=${holder.pid}`, '--net', '--mount']
  const start = (command, options) => launch(wrapper[0], [...wrapper.slice(1), ...command], options)
  const run = async (...command) => {
    const { code, output } = await start(command).exited
    expect(code, output).toBe(0)
  }
  return { wrapper, start, run }
}

describe.skipIf(lacksLoopDevices() || lacks(NEEDS))("compose's SeaweedFS", () => {
  it('has every file after a power cut that follows a deploy', { timeout: 240_000 }, async () => {
    const { s3 } = await servicesFor(`${FILLED}\nS3_ACCESS_KEY_ID=fenlight\n`)
    const folder = tempFolder()
    const { wrapper, start, run } = await startNamespace()

    async function boot(disk) {
      const data = `${disk}-mounted`
      await run('mount', '--mkdir', '-o', 'loop', disk, data)
      const here = { '/sync-writes.sh': SCRIPT, '/entrypoint.sh': WEED, '/data': data, '-dir=/data': `-dir=${data}` }
      const command = [...s3.entrypoint, ...s3.command].map((word) => here[word] ?? word)
      const weed = start(command, { env: { PATH: process.env.PATH, ...s3.environment } })
      onTestFinished(() => weed.stop('SIGKILL'))
      await run(
        'curl',
        '-sf',
        '--noproxy',
        '*',
        '--retry',
        '90',
        '--retry-delay',
        '1',
        '--retry-all-errors',
        `${ENDPOINT}/healthz`,
      )
      return weed
    }

    const [disk, afterCut] = [join(folder, 'disk'), join(folder, 'after-cut')]
    await run(findBinary('mkfs.ext4'), '-q', disk, '4G')
    const weed = await boot(disk)
    const env = {
      S3_ENDPOINT: ENDPOINT,
      S3_BUCKET: 'fenlight',
      S3_FORCE_PATH_STYLE: 'true',
      S3_CREATE_BUCKET: 'true',
      S3_ACCESS_KEY_ID: s3.environment.AWS_ACCESS_KEY_ID,
      S3_SECRET_ACCESS_KEY: s3.environment.AWS_SECRET_ACCESS_KEY,
    }
    const server = await startFenlight({ env, wrapper })
    onTestFinished(() => server.stop())
    const remote = {
      wrapper,
      env: { FENLIGHT_SERVER: `http://127.0.0.1:${server.ports.control}`, FENLIGHT_TOKEN: server.env.ADMIN_TOKEN },
    }
    const site = tempFolder({ 'index.html': page('home'), 'about.html': page('about'), 'note.txt': 'note' })
    const { code, output } = await server.cli(['deploy', '--path', site, '--site', 'blog'], remote)
    expect(code, output + server.output()).toBe(0)

    // The image holds what has reached the disk, and nothing that is still in the mounted file system's memory.
    await weed.stop('SIGKILL')
    await run('cp', '--sparse=always', disk, afterCut)
    await boot(afterCut)
    const verify = async () => (await server.cli(['verify'], remote)).output
    await expect.poll(verify, { timeout: 60_000 }).toMatch(/Checked [1-9].* All are whole/)
  })
})

it.skipIf(process.platform !== 'linux')('flushes regularly where writes can not be made synchronous', async () => {
  const tools = tempFolder({ chattr: 'exit 1', sync: 'echo "flushed $2"' })
  spawnSync('chmod', ['-R', '+x', tools])
  const data = tempFolder()
  const env = { PATH: `${tools}:${process.env.PATH}` }
  const program = launch('sh', [SCRIPT, data, 'sleep', 'infinity'], { env, detached: true })
  onTestFinished(() => void process.kill(-program.pid))
  await program.waitFor(/flushed every second/)
  expect((await program.waitFor(/^flushed (.*)\n/m))[1]).toBe(data)
})
