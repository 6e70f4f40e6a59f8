import { repeat } from '../async/repeat.ts'
import type { Catalog } from '../catalog/catalog.ts'
import { collectGarbage } from '../publish/maintenance/collect-garbage.ts'
import { DiskGuard } from '../publish/receive/disk-guard.ts'
import type { ColdStore } from '../storage/types.ts'
import type { Runtime } from './runtime.ts'
import { dataFolder } from './stores.ts'

const CHECK_MS = 1000

type Watched = Pick<Runtime, 'config' | 'log' | 'teardown' | 'health' | 'metrics'>

/** Watches the disk that holds `DATA_DIR`. An edge stores nothing there that it can't do without. */
export async function watchDisk(watched: Watched, catalog: Catalog, cold: ColdStore): Promise<DiskGuard | undefined> {
  const { config, log, teardown, health, metrics } = watched
  if (config.role === 'edge') return undefined
  const stopping = new AbortController()
  const { signal } = stopping

  async function collect(dropUploads: boolean): Promise<boolean> {
    // With the roles apart, an upload may belong to a deploy that another process is making.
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
