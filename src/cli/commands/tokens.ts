import type { Command } from 'commander'
import type { AuditEntry } from '../../catalog/accounts/audit.ts'
import type { Token } from '../../catalog/accounts/tokens.ts'
import { wholeNumber } from '../../server/config/values.ts'
import { ApiClient, apiPath } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { formatTime, note, print, printResult, printTable } from '../terminal.ts'
import { flagValue } from './flags.ts'

type ListedToken = Pick<Token, 'name' | 'site'> & { readonly createdAt: string; readonly usedAt: string | null }
type ListedEntry = Omit<AuditEntry, 'at'> & { readonly at: string }

async function create(name: string, options: ConnectionOptions & { site?: string }): Promise<void> {
  const { site, json } = options
  const api = await ApiClient.connect(options)
  printResult(await api.call<{ token: string }>('POST', '/tokens', { name, site }), json, ({ token }) => {
    note(`This token is for ${site === undefined ? 'every site' : `the site ${site}`}. It is not shown again.`)
    print(token)
  })
}

async function list(options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call<{ tokens: ListedToken[] }>('GET', '/tokens'), options.json, ({ tokens }) => {
    if (tokens.length === 0) return note('No tokens yet. Make one: fenlight token create ci --site blog')
    printTable(
      ['NAME', 'SITE', 'CREATED', 'USED'],
      tokens.map((t) => [
        t.name,
        t.site ?? '(all)',
        formatTime(t.createdAt),
        t.usedAt ? formatTime(t.usedAt) : 'never',
      ]),
    )
  })
}

async function revoke(name: string, options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call('DELETE', apiPath`/tokens/${name}`), options.json, () => note(`Revoked ${name}.`))
}

const formatDetail = (detail: AuditEntry['detail']): string =>
  Object.entries(detail)
    .flatMap(([field, value]) => (value === null ? [] : `${field}=${JSON.stringify(value)}`))
    .join(' ')

async function audit(options: ConnectionOptions & { limit: number; before?: number }): Promise<void> {
  const { limit, before, json } = options
  const api = await ApiClient.connect(options)
  const path = `/audit?limit=${limit}${before === undefined ? '' : `&before=${before}`}`
  printResult(await api.call<{ entries: ListedEntry[] }>('GET', path), json, ({ entries }) =>
    printTable(
      ['ENTRY', 'TIME', 'OWNER', 'BY', 'ACTION', 'SUBJECT', 'DETAIL'],
      entries.map((e) => [
        String(e.seq),
        formatTime(e.at),
        e.did,
        e.actor,
        e.action,
        e.subject,
        formatDetail(e.detail),
      ]),
    ),
  )
}

export function addTokenCommands(program: Command): void {
  const group = program.command('token').alias('tokens').description('make and revoke tokens, as for CI')
  withConnection(group.command('create <name>').description('make a token, and show it once'))
    .option('-s, --site <name>', 'limit it to this site')
    .action(create)
  withConnection(group.command('list').description('list tokens')).action(list)
  withConnection(group.command('revoke <name>').description('revoke a token')).action(revoke)

  withConnection(program.command('audit').description('show who changed what, newest first'))
    .option('-n, --limit <n>', 'how many entries', flagValue(wholeNumber(1, 1000)), 50)
    .option('--before <entry>', 'only entries older than this one', flagValue(wholeNumber(1)))
    .action(audit)
}
