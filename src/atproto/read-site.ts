import { createHash } from 'node:crypto'
import { Unavailable } from '../async/unavailable.ts'
import type { Warning } from '../site/files.ts'
import type { Limits } from '../site/limits.ts'
import type { Settings } from '../site/settings.ts'
import { flatten } from './flatten.ts'
import { checkSiteName, FS, SETTINGS } from './lexicon.ts'
import type { PdsFile } from './pds-file.ts'
import type { Abortable } from './repos.ts'
import { readSettings } from './settings-record.ts'
import { checkSettled, type SettlingEvidence } from './settling.ts'
import { areCurrent, loadRecords, type RecordSource } from './site-records.ts'

export interface PdsSite {
  readonly files: readonly PdsFile[]
  readonly settings: Settings
  readonly warnings: readonly Warning[]
  /** Changes when any record that was read does, and only then. */
  readonly version: string
  /** AT-URI → CID of each record that was read. A `subfs` hint for one of these concerns this site. */
  readonly records: Readonly<Record<string, string>>
}

interface ReadOptions extends Abortable, SettlingEvidence {
  readonly limits: Limits
}

const ATTEMPTS = 3

/**
 * One whole version of a site, or `null` if the account has no such site. Throws `AccountGone` for the owner's account
 * only, `Unsettled` or another `Unavailable` if it should be read again later, and a `Refusal` if it can't be hosted.
 */
export async function readSite(
  repos: RecordSource,
  did: string,
  name: string,
  options: ReadOptions,
): Promise<PdsSite | null> {
  checkSiteName(name)
  const { signal, limits } = options
  await repos.status(did, { signal })

  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const [root, settingsRecord] = await Promise.all([
      repos.getRecord(did, FS, name, { signal }),
      repos.getRecord(did, SETTINGS, name, { signal }),
    ])
    if (!root) {
      // An account that was deactivated meanwhile hides its records, which must not be mistaken for a deletion.
      await repos.status(did, { signal })
      return null
    }
    const tree = await loadRecords(repos, did, root, options)
    if (!(await areCurrent(repos, tree, options))) continue

    const read = [root, ...tree.subfs.values(), settingsRecord].filter((record) => record !== null)
    const records = Object.fromEntries(read.map(({ uri, cid }) => [uri, cid]))
    const version = createHash('sha256').update(JSON.stringify(records)).digest('hex')
    // Asked after the records, so that it dates the last write to any of them.
    const { rev } = tree.subfs.size > 0 ? await repos.status(did, { signal }) : {}
    // Before flattening, since a mix of two good versions can look like one bad one.
    checkSettled(tree, { ...options, version, rev })

    const { files, warnings } = await flatten(tree, limits)
    const { settings, warnings: dropped } = readSettings(settingsRecord?.value)
    return { files, settings, warnings: [...warnings, ...dropped], version, records }
  }
  throw new Unavailable('The site kept changing while it was read', { retryAfterMs: 1000 })
}
