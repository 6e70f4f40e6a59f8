import type { Command } from 'commander'
import { wholeNumber } from '../../server/config/values.ts'
import { formatBytes } from '../../site/bytes.ts'
import type { Settings } from '../../site/settings.ts'
import { describeLive } from '../../site/summaries.ts'
import { ApiClient } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { note, plural, print, printFindings, printResult } from '../terminal.ts'
import {
  checkedSite,
  collectHeader,
  flagValue,
  type SettingsFlags,
  settingsOfFlags,
  withSettingsFlags,
} from './flags.ts'

interface DeployOptions extends ConnectionOptions, SettingsFlags {
  readonly path?: string
  readonly site?: string
  readonly preview?: boolean
  readonly password?: string
  readonly store?: string
  readonly header?: Settings['headers']
  readonly forceGzip?: boolean
  readonly yes?: boolean
  readonly concurrency?: number
}

async function deployToServer(options: DeployOptions): Promise<void> {
  const { path: dir, site, preview = false } = options
  if (!dir || !site) throw new Error('Name the folder and the site: fenlight deploy --path dist --site blog')
  const { deployDirectly } = await import('../direct-deploy.ts')
  const api = await ApiClient.connect(options)
  const deployed = await deployDirectly(api, {
    dir,
    site: checkedSite(site),
    preview,
    settings: settingsOfFlags(options),
  })
  printResult(deployed, options.json, ({ files, uploaded, warnings, deploy, url }) => {
    note(`${plural(files, 'file')}, ${uploaded.blobs.toLocaleString('en')} uploaded (${formatBytes(uploaded.bytes)})`)
    printFindings(warnings)
    note(
      preview ? `Preview ${deploy} is ready. To go live: fenlight promote ${site} ${deploy}` : describeLive(deployed),
    )
    print(url)
  })
}

async function deploy(account: string | undefined, options: DeployOptions): Promise<void> {
  // In `--spa alice.example` the flag has taken the account for its file.
  if (account === undefined && typeof options.spa === 'string' && /^[^/]+[.:](?!x?html?$)[^/.:]+$/i.test(options.spa)) {
    return deploy(options.spa, { ...options, spa: true })
  }
  const foreign =
    account === undefined
      ? (['password', 'store', 'concurrency', 'header', 'forceGzip'] as const)
      : (['server', 'token', 'did', 'preview'] as const)
  const misplaced = foreign.find((flag) => options[flag] !== undefined)
  if (misplaced) {
    const flag = misplaced.replace(/[A-Z]/g, '-$&').toLowerCase()
    throw new Error(`--${flag} ${account === undefined ? 'needs a' : "can't go with a"} handle or DID to publish to`)
  }
  if (account === undefined) return deployToServer(options)
  if (!/[.:]/.test(account) || /^\.|\//.test(account)) {
    throw new Error(
      `${JSON.stringify(account)} is no handle or DID. For a folder: fenlight deploy --path ${account} --site <name>`,
    )
  }
  return (await import('../pds/deploy.ts')).deployToPds(account, options)
}

export function addDeployCommand(program: Command): void {
  const command = program
    .command('deploy')
    .description('publish a folder to a Fenlight server, or to an AT Protocol account')
    .argument('[handle or did]', "publish to this account's PDS")
    .option('-p, --path <dir>', 'the folder')
    .option('-s, --site <name>', "the site's name")
    .option('--preview', 'publish at a URL of its own, without going live')
  withConnection(withSettingsFlags(command))
    .optionsGroup('With a handle or DID:')
    .option('--password <app password>', 'or FENLIGHT_APP_PASSWORD; without one, you sign in through the browser')
    .option('--store <file>', 'where the browser session is kept')
    .option('-c, --concurrency <n>', 'uploads at once', flagValue(wholeNumber(1, 32)))
    .option('--header <header>', '"Name: value", sent with every file; repeat it for more', collectHeader)
    .option('--force-gzip', 'store every file gzipped, not only text')
    .option('-y, --yes', "don't ask")
    .action(deploy)
}
