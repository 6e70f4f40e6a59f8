import { OWNER_LIMITS, type OwnerLimits } from '../site/limits.ts'
import { instanceDid } from '../site/site-id.ts'
import { AuditLog } from './accounts/audit.ts'
import type { LimitsOf } from './accounts/owner-limits.ts'
import { Owners } from './accounts/owners.ts'
import { Tokens } from './accounts/tokens.ts'
import type { Database } from './database.ts'
import { Domains } from './domains/domains.ts'
import { Garbage } from './gc/garbage.ts'
import { Blobs } from './sites/blobs.ts'
import { Deploys } from './sites/deploys.ts'
import { ServingQueries } from './sites/serving.ts'
import { Sites } from './sites/sites.ts'

export interface CatalogOptions {
  readonly baseHost: string
  readonly keepDeploys: number
  /** For every owner but the operator, unless they were given their own. */
  readonly ownerQuotaBytes: number
  /** For every owner but the operator. */
  readonly ownerLimits?: OwnerLimits
}

export interface Catalog {
  readonly db: Database
  readonly owners: Owners
  readonly sites: Sites
  readonly deploys: Deploys
  readonly blobs: Blobs
  readonly domains: Domains
  readonly tokens: Tokens
  readonly audit: AuditLog
  readonly garbage: Garbage
  readonly serving: ServingQueries
}

export function createCatalog(db: Database, options: CatalogOptions): Catalog {
  const { baseHost, keepDeploys, ownerQuotaBytes, ownerLimits = OWNER_LIMITS } = options
  const limitsOf: LimitsOf = (did) => (did === instanceDid(baseHost) ? null : ownerLimits)
  const domains = new Domains(db, baseHost)
  const sites = new Sites(db, domains, limitsOf)
  return {
    db,
    owners: new Owners(db),
    sites,
    deploys: new Deploys(db, sites, keepDeploys, limitsOf),
    blobs: new Blobs(db, (did) => (did === instanceDid(baseHost) ? null : ownerQuotaBytes), limitsOf),
    domains,
    tokens: new Tokens(db),
    audit: new AuditLog(db.sql),
    garbage: new Garbage(db, keepDeploys),
    serving: new ServingQueries(db.sql),
  }
}
