import { excerpt } from '../../atproto/errors.ts'
import type { FirehoseSource } from '../../atproto/firehose.ts'
import { Identities } from '../../atproto/identity.ts'
import { checkSiteName, FS } from '../../atproto/lexicon.ts'
import { Repos } from '../../atproto/repos.ts'
import type { Retry } from '../../atproto/retry.ts'
import { parseAllowList } from '../../net/address-guard.ts'
import { Outbound } from '../../net/outbound.ts'
import { Refusal } from '../../site/refusal.ts'

export interface Account {
  readonly did: string
  readonly pds: string
}

/** The AT Protocol network, as the environment describes it. */
export interface Network {
  readonly outbound: Outbound
  readonly identities: Identities
  readonly repos: Repos
  readonly firehose: FirehoseSource | undefined
}

/** Runs `work`, and then closes every connection that it made. */
export async function withNetwork<T>(work: (network: Network) => Promise<T>): Promise<T> {
  const outbound = new Outbound({ allow: parseAllowList(process.env.OUTBOUND_ALLOW ?? '') })
  const identities = new Identities({
    outbound,
    plcUrl: urlFrom('PLC_URL'),
    handleResolverUrl: urlFrom('HANDLE_RESOLVER_URL'),
  })
  const [jetstream, service] = [urlFrom('FIREHOSE_URL'), urlFrom('FIREHOSE_SERVICE')]
  const url = jetstream ?? service
  const firehose = url ? ({ kind: jetstream ? 'jetstream' : 'repos', url } as const) : undefined
  try {
    return await work({ outbound, identities, repos: new Repos(outbound, identities), firehose })
  } finally {
    await outbound.close()
  }
}

/** The active account that a handle or DID names, and the key that a site of this name has, or would have, in it. */
export async function findSite(
  network: Network,
  identifier: string,
  site: string,
  retry: Retry,
): Promise<Account & { name: string }> {
  checkSiteName(site)
  const account = await findAccount(network, identifier)
  await retry(() => network.repos.status(account.did))
  return { ...account, name: await retry(() => findSiteKey(network, account.did, site)) }
}

async function findAccount({ identities }: Network, identifier: string): Promise<Account> {
  const identity = await identities.resolve(identifier.replace(/^(@|at:\/\/)/, ''))
  if (identity?.pds) return { did: identity.did, pds: identity.pds }
  const problem = identity ? 'has no PDS' : 'is neither a DID that exists nor a handle that its DID confirms'
  throw new Refusal('NotFound', `"${excerpt(identifier)}" ${problem}`)
}

/** Newer wispctl puts names in lower case, so such a site counts as the same. */
async function findSiteKey({ repos }: Network, did: string, name: string): Promise<string> {
  const lower = name.toLowerCase()
  if (lower === name || (await repos.getRecord(did, FS, name))) return name
  return (await repos.getRecord(did, FS, lower)) ? lower : name
}

function urlFrom(variable: string): string | undefined {
  const value = process.env[variable] || undefined
  if (value === undefined || (/^(http|ws)s?:\/\//.test(value) && URL.canParse(value))) return value
  throw new Refusal('InvalidRequest', `${variable} must be a URL`)
}
