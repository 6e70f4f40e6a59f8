import type { Command } from 'commander'
import { isDid } from '../../site/site-id.ts'
import { ApiClient, apiPath } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { formatTime, note, printResult, printTable } from '../terminal.ts'

interface TakedownView {
  readonly did: string
  readonly site: string | null
  readonly reason: string
  readonly createdAt: string
}

function pathOf(did: string, site: string | undefined): string {
  // A handle can pass to someone else, so it is no name for a takedown.
  if (!isDid(did)) throw new Error(`Name the owner by their DID, not as ${JSON.stringify(did)}`)
  if (site === '' || site === '.' || site === '..') throw new Error(`${JSON.stringify(site)} is not the name of a site`)
  return site === undefined ? apiPath`/takedowns/${did}` : apiPath`/takedowns/${did}/${site}`
}

const describe = (did: string, site: string | undefined): string => `${site ?? 'every site'} of ${did}`

async function add(
  did: string,
  site: string | undefined,
  options: ConnectionOptions & { reason: string },
): Promise<void> {
  const path = pathOf(did, site)
  const api = await ApiClient.connect(options)
  const result = await api.call('PUT', path, { reason: options.reason })
  printResult(result, options.json, () => note(`Took down ${describe(did, site)}.`))
}

async function lift(did: string, site: string | undefined, options: ConnectionOptions): Promise<void> {
  const path = pathOf(did, site)
  const api = await ApiClient.connect(options)
  printResult(await api.call('DELETE', path), options.json, () =>
    note(`Lifted the takedown of ${describe(did, site)}.`),
  )
}

async function list(options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call<{ takedowns: TakedownView[] }>('GET', '/takedowns'), options.json, ({ takedowns }) => {
    if (takedowns.length === 0) return note('Nothing is taken down.')
    printTable(
      ['DID', 'SITE', 'SINCE', 'REASON'],
      takedowns.map(({ did, site, createdAt, reason }) => [did, site ?? '(all)', formatTime(createdAt), reason]),
    )
  })
}

export function addTakedownCommands(program: Command): void {
  const takedown = program.command('takedown').description("answer 451 for a site, or for all of an owner's")
  const targeted = (command: Command): Command =>
    withConnection(command).argument('<did>', 'the owner').argument('[site]', 'default: all their sites')

  targeted(takedown.command('add').description('take down'))
    .requiredOption('--reason <text>', 'shown to the owner, and not to visitors')
    .action(add)
  withConnection(takedown.command('list').description('list what is taken down')).action(list)
  targeted(takedown.command('lift').description('serve again')).action(lift)
}
