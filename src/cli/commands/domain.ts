import type { Command } from 'commander'
import type { DomainStatus } from '../../control/services/domain-status.ts'
import type { SweepReport } from '../../control/services/domain-verifier.ts'
import type { ClaimView, DomainCheck } from '../../control/services/domains.ts'
import { describeRouting } from '../../site/summaries.ts'
import { ApiClient, apiPath } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { note, plural, print, printResult, printTable } from '../terminal.ts'

type Domain = Omit<ClaimView, 'checkedAt'>
type Change = { readonly site?: string | null; readonly proof?: boolean }

const DNS_FAULTS: Partial<Record<DomainStatus, string>> = {
  'dns-unchecked': 'not checked',
  'dns-missing': 'no record',
  'dns-elsewhere': 'leads elsewhere',
  'dns-unanswered': 'no answer',
}

const stateOf = ({ verified, checkError, status }: Domain): string =>
  !verified ? 'pending' : checkError && status !== 'dns-unanswered' ? 'at risk' : 'verified'

function describe(view: Domain): void {
  const { domain, site, verified, needsProof, url, dns, movedFrom } = view
  if (movedFrom)
    note(site ? `Moved ${domain} from ${movedFrom} to ${site}.` : `${domain} no longer serves ${movedFrom}.`)
  if (!verified) note(`${domain} awaits verification. Create these records, then run: fenlight domain verify ${domain}`)
  else if (site === null) note(`${domain} has no site. Give it one: fenlight domain map ${domain} <site>`)
  else print(`${url} serves ${site}`)
  if (dns) {
    const proof = needsProof ? [['TXT', dns.txtName, dns.txtValue]] : []
    printTable(['TYPE', 'NAME', 'VALUE'], [...proof, ['CNAME', domain, dns.cnameTarget]])
    note('For a bare domain, use an ALIAS or a flattened CNAME.')
  }
  if (view.status === 'dns-unchecked')
    note(`Its DNS has not been checked. To check it: fenlight domain verify ${domain}`)
  for (const remark of [view.checkError, view.checkWarning]) if (remark) note(remark)
}

async function list(options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call<{ domains: Domain[] }>('GET', '/domains'), options.json, ({ domains }) => {
    if (domains.length === 0)
      return note('No domains yet. Claim one: fenlight domain claim www.example.org --site blog')
    printTable(
      ['DOMAIN', 'SITE', 'STATE', 'DNS'],
      domains.map((each) => [each.domain, each.site ?? '-', stateOf(each), DNS_FAULTS[each.status] ?? '']),
    )
  })
}

async function status(name: string, options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call<Domain>('GET', apiPath`/domains/${name}`), options.json, describe)
}

async function claim(name: string, options: ConnectionOptions & Change): Promise<void> {
  const { site, proof, json } = options
  const api = await ApiClient.connect(options)
  printResult(await api.call<Domain>('PUT', apiPath`/domains/${name}`, { site, proof }), json, describe)
}

async function map(name: string, site: string | null, options: ConnectionOptions): Promise<void> {
  // Asked first, or a mistyped name would be claimed.
  await (await ApiClient.connect(options)).call('GET', apiPath`/domains/${name}`)
  await claim(name, { ...options, site })
}

async function release(name: string, options: ConnectionOptions & { force?: boolean }): Promise<void> {
  const api = await ApiClient.connect(options)
  const path = options.force ? apiPath`/admin/domains/${name}` : apiPath`/domains/${name}`
  printResult(
    await api.call<{ domain: string; owners?: string[] }>('DELETE', path),
    options.json,
    ({ domain, owners }) =>
      note(owners ? `Released ${domain}, claimed by ${owners.join(', ')}.` : `Released ${domain}.`),
  )
}

async function verify(name: string | undefined, options: ConnectionOptions & { all?: boolean }): Promise<void> {
  if ((name === undefined) === !options.all) throw new Error('Give a domain, or --all.')
  const api = await ApiClient.connect(options)
  if (name === undefined) {
    return printResult(await api.call<SweepReport>('POST', '/admin/verify-dns'), options.json, (report) => {
      const { checked, verified, unverified, unanswered, routing } = report
      print(`Checked ${plural(checked, 'domain')}: ${verified} verified, ${unverified} not, ${unanswered} unanswered.`)
      const served = routing && describeRouting(routing)
      if (served) note(served)
    })
  }
  const result = await api.call<Domain & { check: DomainCheck }>('POST', apiPath`/domains/${name}/verify`)
  printResult(result, options.json, ({ domain, verified, check }) => {
    const reservation = check.unanswered ? ' DNS gave no answer, so the check is not complete.' : ''
    print(`${domain} is ${verified ? 'verified' : 'not verified'}.${reservation}`)
    for (const remark of [check.error, check.warning]) if (remark) note(remark)
  })
  if (!result.verified) process.exitCode = 1
}

export function addDomainCommands(program: Command): void {
  const group = program.command('domain').alias('domains').description('claim domains, and map them to sites')
  const command = (usage: string, description: string): Command =>
    withConnection(group.command(usage).description(description))

  command('list', 'list domains').action(list)
  command('claim <domain>', 'claim a custom domain, or a label under the base host')
    .alias('add')
    .option('-s, --site <name>', 'the site to serve there')
    .option('--proof', 'as the operator, prove it through DNS all the same')
    .option('--no-proof', 'as the operator, stop doing so')
    .action(claim)
  command('status <domain>', 'show a domain, and the DNS records that it needs').action(status)
  command('verify [domain]', 'check DNS now; fails unless the domain is verified')
    .option('--all', "check every owner's domains; needs the admin token")
    .action(verify)
  command('map <domain> <site>', 'serve a site at a domain').action(map)
  command('unmap <domain>', 'serve nothing at a domain, and keep it').action((name, options) =>
    map(name, null, options),
  )
  command('release <domain>', 'give a domain up')
    .alias('remove')
    .option('--force', 'take it from whoever has claimed it; needs the admin token')
    .action(release)
}
