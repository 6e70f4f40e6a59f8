import { readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { CacheConfig, Config } from '../config/config.ts'

/** The variable that tells a worker which one it is. */
export const WORKER_NUMBER = 'FENLIGHT_WORKER'
/** The primary's number. Workers count from 1. */
export const PRIMARY = 0

const FOLDERS = 'workers-v1'

/** One process's part of the cache. Worker 1 uses a single edge's folder, so changing `WORKERS` keeps that cache. */
export function cacheShare({ cache, workers }: Config, number: number): CacheConfig {
  const part = (whole: number): number => Math.floor(whole / workers)
  const dir = number === 1 ? cache.dir : join(cache.dir, FOLDERS, String(number))
  return {
    ...cache,
    dir,
    hot: { ...cache.hot, maxBytes: part(cache.hot.maxBytes), maxCount: part(cache.hot.maxCount) },
    warm: { ...cache.warm, dir, maxBytes: part(cache.warm.maxBytes) },
    prewarmBytes: part(cache.prewarmBytes),
  }
}

/** After `WORKERS` was lowered, the folders of the workers that are gone would count towards no size limit. */
export async function removeSpareShares({ cache, workers }: Config): Promise<void> {
  const parent = join(cache.dir, FOLDERS)
  for (const name of await readdir(parent).catch(() => [])) {
    if (Number(name) > workers) await rm(join(parent, name), { recursive: true, force: true })
  }
}
