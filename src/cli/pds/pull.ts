import { stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { quoted } from '../../publish/files/file-path.ts'
import { Refusal } from '../../site/refusal.ts'
import { plural, print, printFindings, printResult } from '../terminal.ts'
import { interruptible } from './interruptible.ts'
import { findSite, withNetwork } from './network.ts'
import { PhaseBar } from './phase-bar.ts'
import { retryWithCountdown } from './retry.ts'
import { readSettledSite } from './settled-site.ts'
import { syncFolder } from './sync-folder.ts'

export interface PullOptions {
  readonly site: string
  readonly path: string
  readonly force?: boolean
  readonly json?: boolean
}

export async function pull(identifier: string, { site, path, force, json }: PullOptions): Promise<void> {
  const dir = await folderFrom(path)
  const bar = new PhaseBar()
  const result = await withNetwork((network) =>
    interruptible(async (signal) => {
      const { did, name } = await findSite(network, identifier, site, retryWithCountdown(signal))
      const found = await readSettledSite(network.repos, did, name, { signal })
      const onProgress = (done: number, total: number): void => bar.show('Downloading', done, total)
      return syncFolder(network.repos, found, { dir, force, signal, onProgress })
    }),
  ).finally(() => bar.stop())

  printResult({ path: dir, ...result }, json, ({ files, written, removed, warnings }) => {
    printFindings(warnings)
    print(`Pulled ${site} into ${dir}: ${plural(files, 'file')}, ${written} written, ${removed} removed`)
  })
}

export async function folderFrom(path: string): Promise<string> {
  // An unset shell variable would otherwise mean the working directory.
  if (path === '') throw new Refusal('InvalidRequest', 'The path of the folder is empty')
  const mayBeFolder = await stat(path).then(
    (stats) => stats.isDirectory(),
    ({ code }: NodeJS.ErrnoException) => code !== 'ENOTDIR',
  )
  if (!mayBeFolder) throw new Refusal('InvalidRequest', `${quoted(path)} is not a folder`)
  return resolve(path)
}
