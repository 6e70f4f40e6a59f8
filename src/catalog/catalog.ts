import type { Logger } from 'pino'
import { OWNER_LIMITS, type OwnerLimits } from '../site/limits.ts'
import { instanceDid } from '../site/site-id.ts'
import { AuditLog } from './accounts/audit.ts'
import { OAuthStore } from './accounts/oauth-store.ts'
import { Operators } from './accounts/operators.ts'
import type { LimitsOf } from './accounts/owner-limits.ts'
import { Owners } from './accounts/owners.ts'
import { Sessions } from './accounts/sessions.ts'
import { Tokens } from './accounts/tokens.ts'
import { UsedTokens } from './accounts/used-tokens.ts'
import { ChangeFeed } from './changes/feed.ts'
import type { Database } from './database.ts'
import { Domains } from './domains/domains.ts'
import { Proofs } from './domains/proofs.ts'
import { Garbage } from './gc/garbage.ts'
import { Fleet } from './monitoring/fleet.ts'
import { Overview } from './monitoring/overview.ts'
import { Traffic } from './monitoring/traffic.ts'
import { Schedules } from './schedules.ts'
import { Blobs } from './sites/blobs.ts'
import { DeployFiles } from './sites/deploy-files.ts'
import { Deploys } from './sites/deploys.ts'
import { ServingQueries } from './sites/serving.ts'
import { Sites } from './sites/sites.ts'
import { createSyncStores, type SyncStores } from './sync/stores.ts'

/** The embedded database's one connection may be writing a large deploy. Its supervisor detects a real hang. */
const EMBEDDED_READ_TIMEOUT_MS = 600_000

export interface CatalogOptions {
  readonly baseHost: string
  readonly keepDeploys: number
  /** For every owner but the operator, unless they were given their own. */
  readonly ownerQuotaBytes: number
  /** For every owner but the operator. */
  readonly ownerLimits?: OwnerLimits
  /** `graceMs` is how long a verified domain may lack its TXT record. */
  readonly dns: { readonly graceMs: number }
}

/** Every store in the database. Building them runs no query. */
export interface Catalog {
  readonly db: Database
  readonly schedules: Schedules

  readonly owners: Owners
  readonly operators: Operators
  readonly sessions: Sessions
  readonly oauth: OAuthStore
  readonly tokens: Tokens
  readonly usedTokens: UsedTokens
  readonly audit: AuditLog

  readonly sites: Sites
  readonly deploys: Deploys
  readonly deployFiles: DeployFiles
  readonly blobs: Blobs
  readonly garbage: Garbage
  readonly serving: ServingQueries
  readonly domains: Domains
  readonly proofs: Proofs
  readonly sync: SyncStores

  readonly fleet: Fleet
  readonly traffic: Traffic
  readonly overview: Overview
}

export function createCatalog(db: Database, options: CatalogOptions): Catalog {
  const { baseHost, keepDeploys, ownerQuotaBytes, ownerLimits = OWNER_LIMITS, dns } = options
  const operatorDid = instanceDid(baseHost)
  const limitsOf: LimitsOf = (did) => (did === operatorDid ? null : ownerLimits)
  const domains = new Domains(db, baseHost)
  const sites = new Sites(db, domains, limitsOf)
  const sync = createSyncStores(db.sql)
  return {
    db,
    schedules: new Schedules(db.sql),

    owners: new Owners(db, sync.accounts),
    operators: new Operators(db, operatorDid),
    sessions: new Sessions(db.sql),
    oauth: new OAuthStore(db.sql),
    tokens: new Tokens(db),
    usedTokens: new UsedTokens(db.sql),
    audit: new AuditLog(db.sql),

    sites,
    deploys: new Deploys(db, sites, keepDeploys, limitsOf),
    deployFiles: new DeployFiles(db.sql),
    blobs: new Blobs(db, (did) => (did === operatorDid ? null : ownerQuotaBytes), limitsOf),
    garbage: new Garbage(db, keepDeploys),
    serving: new ServingQueries(db.sql),
    domains,
    proofs: new Proofs(db, { baseHost, graceMs: dns.graceMs }),
    sync,

    fleet: new Fleet(db),
    traffic: new Traffic(db),
    overview: new Overview(db.sql, baseHost),
  }
}

/** The part of the catalog that serving visitors needs. It only reads, so `db` may be a replica. */
export function createReader(db: Database, log: Logger): { serving: ServingQueries; feed: ChangeFeed } {
  return {
    serving: new ServingQueries(db.sql),
    feed: new ChangeFeed(db.sql, log, db.server ? undefined : EMBEDDED_READ_TIMEOUT_MS),
  }
}
