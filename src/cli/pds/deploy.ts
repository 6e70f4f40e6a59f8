import { createReadStream } from 'node:fs'
import { basename, resolve } from 'node:path'
import { checkFiles } from '../../atproto/check-files.ts'
import type { SourceFile } from '../../atproto/encode-file.ts'
import { checkSiteName, SETTINGS } from '../../atproto/lexicon.ts'
import { type Session, signInWithPassword } from '../../atproto/session.ts'
import { checkSettingsChange, mergeSettings, readSettings, type SettingsChange } from '../../atproto/settings-record.ts'
import { type WrittenSite, writeSite } from '../../atproto/write-site.ts'
import { type Folder, readFolder } from '../../publish/files/folder.ts'
import { formatBytes } from '../../site/bytes.ts'
import type { Finding } from '../../site/inspect.ts'
import { PDS_LIMITS } from '../../site/limits.ts'
import { HEADERS_FILE } from '../../site/manifest.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Settings } from '../../site/settings.ts'
import { settingsOfFlags } from '../commands/flags.ts'
import { confirm } from '../confirm.ts'
import { inspectFolder } from '../local-files.ts'
import { plural, print, printFindings, printResult } from '../terminal.ts'
import { interruptible } from './interruptible.ts'
import { type Account, findSite, type Network, withNetwork } from './network.ts'
import { PhaseBar } from './phase-bar.ts'
import { countDown, retryWithCountdown } from './retry.ts'

export interface PdsDeployOptions {
  readonly path?: string
  readonly site?: string
  readonly password?: string
  readonly store?: string
  /** For these two, `false` turns the setting off, and `undefined` leaves it as it is. */
  readonly spa?: boolean | string
  readonly directory?: boolean
  readonly header?: Settings['headers']
  readonly forceGzip?: boolean
  readonly yes?: boolean
  readonly concurrency?: number
  readonly json?: boolean
}

const PHASES = { compare: 'Comparing', upload: 'Uploading' }

export async function deployToPds(identifier: string, options: PdsDeployOptions): Promise<void> {
  const { path = '.', site = basename(resolve(path)), forceGzip } = options
  checkSiteName(site)
  checkSettingsChange(settingsChange(options))
  const folder = await readFolder(path)
  const files = [...folder.files].map(
    ([path, { absolute, size }]): SourceFile => ({ path, size, forceGzip, open: () => createReadStream(absolute) }),
  )
  checkFiles(files, PDS_LIMITS)

  await withNetwork(async (network) => {
    const retry = retryWithCountdown()
    const { name, ...account } = await findSite(network, identifier, site, retry)
    const record = await retry(() => network.repos.getRecord(account.did, SETTINGS, name))
    const settings = settingsChange(options, record?.value)
    const warnings = await inspect(folder, readSettings(mergeSettings(record?.value, settings)).settings)
    if (!options.json) printFindings(warnings)

    const inDoubt = !options.path || !options.site || warnings.some(({ severity }) => severity === 'error')
    const question = `Make the ${plural(files.length, 'file')} in ${resolve(path)} public, as "${name}"?`
    if (inDoubt && !options.yes && !(await confirm(question))) throw new Error('Nothing was deployed')

    const written = await publish(network, account, name, files, { ...options, settings })
    printResult({ did: account.did, site: name, files: files.length, ...written, warnings }, options.json, () => {
      const uploaded = `${written.uploadedBlobs} uploaded (${formatBytes(written.uploadedBytes)})`
      print(`Deployed ${name}: ${plural(files.length, 'file')}, ${uploaded}`, written.uri)
    })
  })
}

/** Its fields are checked by `checkSettingsChange`. The record's other headers stay, since one may be a guard. */
function settingsChange(options: PdsDeployOptions, record?: Record<string, unknown>): SettingsChange {
  if (!options.header) return settingsOfFlags(options)
  const given = new Set(options.header.map(({ name }) => name.toLowerCase()))
  const kept = readSettings(record).settings.headers?.filter(({ name, path }) => path || !given.has(name.toLowerCase()))
  return { ...settingsOfFlags(options), headers: [...options.header, ...(kept ?? [])] }
}

async function inspect(folder: Folder, settings: Settings): Promise<Finding[]> {
  const { rules, findings } = await inspectFolder(folder, settings, PDS_LIMITS)
  const guard = rules.headers.find(({ logins }) => logins)
  if (!guard) return findings
  const message = 'Anyone can read a site from its PDS: this password, and the files that it guards, will be public'
  return [...findings, { file: guard.file ?? HEADERS_FILE, line: guard.line, message, severity: 'warning' }]
}

function publish(
  network: Network,
  account: Account,
  name: string,
  files: readonly SourceFile[],
  options: PdsDeployOptions & { settings: SettingsChange },
): Promise<WrittenSite> {
  const bar = new PhaseBar()
  return interruptible(async (signal) =>
    writeSite(await signIn(network, account, options, signal), name, files, {
      signal,
      settings: options.settings,
      concurrency: options.concurrency,
      onProgress: ({ phase, doneBytes, totalBytes }) => bar.show(PHASES[phase], doneBytes, totalBytes),
      waitOut: (ms) => bar.hiddenDuring(() => countDown(ms, signal)),
    }),
  ).finally(() => bar.stop())
}

async function signIn(
  network: Network,
  account: Account,
  options: PdsDeployOptions,
  signal: AbortSignal,
): Promise<Session> {
  // An unset shell variable would otherwise leave a script waiting for a browser.
  if (options.password === '') throw new Refusal('InvalidRequest', 'The password is empty')
  const password = options.password || process.env.FENLIGHT_APP_PASSWORD || process.env.WISPCTL_APP_PASSWORD
  if (password) return retryWithCountdown(signal)(() => signInWithPassword(network.outbound, account, password))
  const { signInWithBrowser } = await import('./browser-sign-in.ts')
  return signInWithBrowser(network, account.did, { store: options.store, signal })
}
