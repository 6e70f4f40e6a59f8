import { repeat } from '../async/repeat.ts'
import { collectGarbage } from '../publish/maintenance/collect-garbage.ts'
import { Publisher } from '../publish/publisher.ts'
import { DiskGuard } from '../publish/receive/disk-guard.ts'
import type { Runtime } from './runtime.ts'
import { dataFolder } from './stores.ts'

const CHECK_MS = 1000

type Deps = Pick<Runtime, 'context' | 'catalog' | 'cold' | 'prewarm'>

/** Watches the disk that holds `DATA_DIR`, and collects garbage when it runs low. */
async function watchDisk({ context, catalog, cold }: Deps): Promise<DiskGuard> {
  const { config, log, teardown, health, metrics } = context
  const stopping = new AbortController()
  const { signal } = stopping

  async function collect(dropUploads: boolean): Promise<boolean> {
    // When the roles run in separate processes, an upload may belong to a deploy that another one is making.
    const abandonedBefore = dropUploads && !config.role ? new Date() : undefined
    try {
      const collected = await collectGarbage(catalog.garbage, cold, { abandonedBefore, signal })
      if (collected.blobs > 0) log.info(collected, 'garbage collected')
      return !collected.postponed
    } catch (error) {
      if (signal.aborted) return true
      throw error
    }
  }

  const collects = !config.s3 && config.gcIntervalMs > 0
  const disk = new DiskGuard({ folder: await dataFolder(config), log, collect: collects ? collect : undefined })
  catalog.db.on('change', () => disk.noteChange())
  health.watchDisk(() => disk.isFull)
  metrics.gauge('disk_free_bytes', 'Free space on the disk of DATA_DIR', [], () => [[{}, disk.freeBytes]])
  await disk.check()
  const checks = repeat('Checking the disk', CHECK_MS, log, () => disk.check())
  teardown.add(async () => {
    stopping.abort()
    await checks.stop()
    await disk.idle()
  })
  return disk
}

/** The publisher that control and ingest share. An edge has none. */
export async function openPublisher(deps: Deps): Promise<Publisher> {
  const { context, catalog, cold, prewarm } = deps
  const disk = await watchDisk(deps)
  const tempDir = await dataFolder(context.config, 'tmp')
  return new Publisher({ catalog, cold, prewarm, disk, tempDir, limits: context.config.limits })
}
