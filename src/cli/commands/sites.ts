import type { Command } from 'commander'
import type { ActivatedView, DeployView, PublishedView, SiteView } from '../../control/api/views.ts'
import { formatBytes } from '../../site/bytes.ts'
import type { Settings } from '../../site/settings.ts'
import { describeLive } from '../../site/summaries.ts'
import { ApiClient, apiPath } from '../api-client.ts'
import { confirm } from '../confirm.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { readPipedSecret } from '../piped-secret.ts'
import { formatTime, note, print, printFindings, printJson, printResult, printTable } from '../terminal.ts'
import { type SettingsFlags, settingsOfFlags, siteFrom, withSettingsFlags, withSite } from './flags.ts'

type SiteOptions = ConnectionOptions & { readonly site?: string }

async function listSites(options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call<{ sites: SiteView[] }>('GET', '/sites'), options.json, ({ sites }) => {
    if (sites.length === 0) return note('No sites yet. Publish one: fenlight deploy --path dist --site blog')
    printTable(
      ['SITE', 'DEPLOY', 'FILES', 'SIZE', 'UPDATED', 'URL'],
      sites.map((s) => [
        s.site,
        s.deploy ?? '-',
        String(s.files),
        formatBytes(s.bytes),
        formatTime(s.updatedAt),
        s.url,
      ]),
    )
  })
}

async function listDeploys(argument: string | undefined, options: SiteOptions): Promise<void> {
  const path = apiPath`/sites/${siteFrom(argument, options)}/deploys`
  const api = await ApiClient.connect(options)
  printResult(await api.call<{ deploys: DeployView[] }>('GET', path), options.json, ({ deploys }) =>
    printTable(
      ['DEPLOY', 'STATE', 'FILES', 'SIZE', 'CREATED', 'BY', 'URL'],
      deploys.map((d) => [
        d.deploy,
        d.state,
        String(d.files),
        formatBytes(d.bytes),
        formatTime(d.createdAt),
        d.actor,
        d.url,
      ]),
    ),
  )
}

const activate =
  (how: 'rollback' | 'promote') =>
  async (
    first: string | undefined,
    second: string | undefined,
    options: SiteOptions & { deploy?: string },
  ): Promise<void> => {
    const path = apiPath`/sites/${siteFrom(first, options)}/${how}`
    const deploy = options.deploy ?? (options.site === undefined ? second : first)
    const api = await ApiClient.connect(options)
    printResult(await api.call<ActivatedView>('POST', path, { deploy }), options.json, (live) => {
      note(describeLive(live))
      print(live.url)
    })
  }

async function remove(
  argument: string | undefined,
  options: SiteOptions & { deploy?: string; yes?: boolean },
): Promise<void> {
  const { deploy, yes, json } = options
  const site = siteFrom(argument, options)
  const api = await ApiClient.connect(options)
  const what = deploy ? `deploy ${deploy} of ${site}` : `${site} and all its deploys`
  if (!yes && !(await confirm(`Delete ${what}?`, { quiet: json }))) throw new Error('Nothing was deleted.')
  const path = deploy ? apiPath`/sites/${site}/deploys/${deploy}` : apiPath`/sites/${site}`
  printResult(await api.call('DELETE', path), json, () => note(`Deleted ${what}.`))
}

/** A value is JSON where it can be read as that, and text otherwise. */
function parseAssignment(assignment: string): [string, unknown] {
  const [, field, value = ''] = /^(\w+)=(.*)$/s.exec(assignment) ?? []
  if (!field) throw new Error(`Expected field=value, such as cleanUrls=false, not ${JSON.stringify(assignment)}`)
  try {
    return [field, value === '' ? null : JSON.parse(value)]
  } catch {
    return [field, field === 'indexFiles' ? value.split(',') : value]
  }
}

async function settings(
  first: string | undefined,
  rest: string[],
  options: SiteOptions & SettingsFlags,
): Promise<void> {
  const path = apiPath`/sites/${siteFrom(first, options)}/settings`
  const assignments = options.site !== undefined && first !== undefined ? [first, ...rest] : rest
  const patch = { ...settingsOfFlags(options), ...Object.fromEntries(assignments.map(parseAssignment)) }
  const api = await ApiClient.connect(options)
  const { settings, warnings = [] } =
    Object.keys(patch).length === 0
      ? { settings: await api.call<Settings>('GET', path) }
      : await api.call<PublishedView & { settings: Settings }>('PATCH', path, patch)
  printFindings(warnings)
  printJson(settings)
}

async function roleSecret(
  argument: string | undefined,
  options: SiteOptions & { stdin?: boolean; remove?: boolean },
): Promise<void> {
  const path = apiPath`/sites/${siteFrom(argument, options)}/role-secret`
  const api = await ApiClient.connect(options)
  if (options.remove)
    return printResult(await api.call('DELETE', path), options.json, () => note('Removed. Nobody has a role now.'))
  const given = options.stdin ? (await readPipedSecret()).trim() : undefined
  printResult(await api.call<{ secret?: string }>('PUT', path, { secret: given }), options.json, ({ secret }) => {
    note(
      secret
        ? "Sign your visitors' nf_jwt cookies with this secret (HS256). It is not shown again."
        : 'The secret is set.',
    )
    if (secret) print(secret)
  })
}

export function addSiteCommands(program: Command): void {
  const siteCommand = (name: string, description: string): Command =>
    withConnection(withSite(program.command(name).description(description)))

  withConnection(program.command('sites').description('list sites')).action(listSites)
  siteCommand('deploys', "list a site's kept deploys").action(listDeploys)
  siteCommand('rollback', 'make an earlier deploy live')
    .argument('[deploy]', 'default: the last one that differs from the live one')
    .option('--deploy <id>', 'the same, as a flag')
    .action(activate('rollback'))
  siteCommand('promote', 'make a preview live')
    .argument('[deploy]', 'default: the newest preview')
    .option('--deploy <id>', 'the same, as a flag')
    .action(activate('promote'))
  siteCommand('delete', 'delete a site, or one of its deploys')
    .option('--deploy <id>', 'delete only this deploy')
    .option('-y, --yes', "don't ask")
    .action(remove)
  withSettingsFlags(siteCommand('settings', "show or change a site's settings"))
    .argument('[field=value...]', 'an empty value removes the field')
    .action(settings)
  siteCommand('role-secret', 'make or set the secret that Role rules check')
    .option('--stdin', 'read the secret from standard input')
    .option('--remove', 'remove it')
    .action(roleSecret)
}
