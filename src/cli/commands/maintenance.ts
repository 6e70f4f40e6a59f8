import type { Command } from 'commander'
import type { Maintenance } from '../../publish/maintenance/maintenance.ts'
import type { DamagedFile, VerifyReport } from '../../publish/maintenance/verify.ts'
import { size as parseSize } from '../../server/config/values.ts'
import { formatBytes } from '../../site/bytes.ts'
import { isDid } from '../../site/site-id.ts'
import { ApiClient } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { saveBackup, withBackup } from '../maintenance/backup-file.ts'
import type { Purpose } from '../maintenance/local.ts'
import { remoteMaintenance } from '../maintenance/remote.ts'
import { note, plural, print, printResult, printTable } from '../terminal.ts'

/** Runs `work` on the installation that the flags or the configuration name, whether or not its server is running. */
async function maintain<T>(
  options: ConnectionOptions,
  purpose: Purpose,
  work: (maintenance: Maintenance) => Promise<T>,
): Promise<T> {
  const remote = async (): Promise<Maintenance> => remoteMaintenance(await ApiClient.connect(options))
  const { FENLIGHT_SERVER, FENLIGHT_TOKEN } = process.env
  if (options.server || options.token || FENLIGHT_SERVER || FENLIGHT_TOKEN) return work(await remote())

  const { withLocalMaintenance } = await import('../maintenance/local.ts')
  return withLocalMaintenance(purpose, async (local) => work(local ?? (await remote())))
}

async function gc(options: ConnectionOptions & { dryRun?: boolean }): Promise<void> {
  const { dryRun, json } = options
  const collected = await maintain(options, 'change', (maintenance) => maintenance.collectGarbage({ dryRun }))
  printResult(collected, json, ({ deploys, blobs, bytes, retainedBytes, postponed }) => {
    print(
      `${dryRun ? 'Would remove' : 'Removed'} ${plural(deploys, 'old deploy')} and ${plural(blobs, 'blob')} (${formatBytes(bytes)}).`,
    )
    if (retainedBytes > 0) {
      note(
        `The bucket keeps another ${formatBytes(retainedBytes)} as old versions. To free such bytes, give it a ` +
          'lifecycle rule, or allow s3:ListBucketVersions and s3:DeleteObjectVersion.',
      )
    }
    if (postponed) note('A backup, restore or verification is under way, so unused blobs are left for the next run.')
  })
}

const damageRow = ({ did, site, deploy, live, path, faults }: DamagedFile): string[] => [
  did,
  site,
  live ? `${deploy} (live)` : deploy,
  path,
  faults.map(({ form, problem }) => (form === 'identity' ? problem : `${form} form ${problem}`)).join(', '),
]

function describeReport({ blobs, bytes, damagedBlobs, damagedFiles }: VerifyReport): void {
  const checked = `Checked ${plural(blobs, 'blob')} (${formatBytes(bytes)})`
  if (damagedBlobs === 0) {
    print(`${checked}. All are whole.`)
    return
  }
  printTable(['OWNER', 'SITE', 'DEPLOY', 'PATH', 'PROBLEM'], damagedFiles.map(damageRow))
  note(`${checked}: ${damagedBlobs} damaged. Deploy these files again to repair every deploy that has them.`)
}

async function verify(options: ConnectionOptions): Promise<void> {
  const report = await maintain(options, 'change', (maintenance) => maintenance.verify())
  printResult(report, options.json, describeReport)
  if (report.damagedBlobs > 0) process.exitCode = 1
}

async function backup(named: string | undefined, options: ConnectionOptions): Promise<void> {
  const file = named ?? `fenlight-${new Date().toISOString().replace(/[-:]|\.\d+/g, '')}.tar`
  if (file === '-' && options.json) throw new Error("--json can't be used when the backup goes to standard output")
  let damagedBlobs = 0
  const bytes = await saveBackup(file, (save) =>
    maintain(options, 'copy', (maintenance) =>
      maintenance.backup((chunks, damaged) => {
        damagedBlobs = damaged
        return save(chunks)
      }),
    ),
  )
  printResult({ file, bytes, damagedBlobs }, options.json, () => {
    note(`Backed up ${formatBytes(bytes)}.`)
    if (damagedBlobs > 0) note(`It may lack ${plural(damagedBlobs, 'damaged blob')}. See "fenlight verify".`)
    if (file !== '-') print(file)
  })
  if (damagedBlobs > 0) process.exitCode = 1
}

async function restore(file: string, options: ConnectionOptions): Promise<void> {
  const loaded = await withBackup(file, (bytes) =>
    maintain(options, 'create', (maintenance) => maintenance.restore(bytes)),
  )
  printResult(loaded, options.json, ({ sites, deploys }) =>
    print(`Restored ${plural(sites, 'site')} with ${plural(deploys, 'deploy')}.`),
  )
}

function parseQuota(text: string): number | null {
  if (text === 'default') return null
  try {
    const bytes = parseSize(text)
    if (Number.isSafeInteger(bytes)) return bytes
  } catch {}
  throw new Error(`A quota is a size such as 500MB or 10GB, or "default", not ${JSON.stringify(text)}`)
}

async function quota(size: string | undefined, options: ConnectionOptions): Promise<void> {
  const { did, json } = options
  if (did !== undefined && !isDid(did)) throw new Error(`${JSON.stringify(did)} is not a DID`)
  const limit = size === undefined ? undefined : parseQuota(size)
  const usage = await maintain(options, 'account', (maintenance) =>
    limit === undefined ? maintenance.quota(did) : maintenance.setQuota(limit, did),
  )
  printResult(usage, json, ({ did, bytes, quota }) =>
    print(`${did} stores ${formatBytes(bytes)}${quota === null ? ', with no limit' : ` of ${formatBytes(quota)}`}.`),
  )
}

export function addMaintenanceCommands(program: Command): void {
  const command = (name: string, description: string): Command =>
    withConnection(program.command(name).description(description))

  command('gc', 'remove old deploys, unused blobs and abandoned uploads')
    .option('--dry-run', 'only say what would go')
    .action(gc)
  command('verify', "check that every kept deploy's files are stored and whole").action(verify)
  command('backup', 'write the catalog and the blobs to one file')
    .argument('[file]', '- for standard output; default: fenlight-<time>.tar')
    .action(backup)
  command('restore', 'fill an empty installation from a backup')
    .argument('<file>', '- for standard input')
    .action(restore)
  command('quota', 'show what an owner stores, or set their limit')
    .argument('[size]', 'such as 10GB, or "default"; needs the admin token')
    .action(quota)
}
