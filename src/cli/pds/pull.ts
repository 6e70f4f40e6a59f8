import { resolve } from 'node:path'
import { Refusal } from '../../site/refusal.ts'
import { plural, print, printFindings, printResult } from '../terminal.ts'
import { interruptible } from './interruptible.ts'
import { findAccount, findSiteKey, withNetwork } from './network.ts'
import { PhaseBar } from './phase-bar.ts'
import { readSettledSite } from './settled-site.ts'
import { syncFolder } from './sync-folder.ts'

export interface PullOptions {
  readonly site: string
  readonly path: string
  readonly force?: boolean
  readonly json?: boolean
}

export async function pull(identifier: string, { site, path, force, json }: PullOptions): Promise<void> {
  const dir = folderFrom(path)
  const bar = new PhaseBar()
  const result = await withNetwork((network) =>
    interruptible(async (signal) => {
      const { did } = await findAccount(network, identifier)
      const found = await readSettledSite(network.repos, did, await findSiteKey(network, did, site), { signal })
      const onProgress = (done: number, total: number): void => bar.show('Downloading', done, total)
      return syncFolder(network.repos, found, { dir, force, signal, onProgress })
    }),
  ).finally(() => bar.stop())

  printResult({ path: dir, ...result }, json, ({ files, written, removed, warnings }) => {
    printFindings(warnings)
    print(`Pulled ${site} into ${dir}: ${plural(files, 'file')}, ${written} written, ${removed} removed`)
  })
}

export function folderFrom(path: string): string {
  // An unset shell variable would otherwise mean the working directory.
  if (path === '') throw new Refusal('InvalidRequest', 'The path of the folder is empty')
  return resolve(path)
}
