import { instanceDid } from '../site/site-id.ts'
import { AuditLog } from './audit.ts'
import { Blobs } from './blobs.ts'
import type { Database } from './database.ts'
import { Deploys } from './deploys.ts'
import { Domains } from './domains.ts'
import { Garbage } from './garbage.ts'
import { Owners } from './owners.ts'
import { ServingQueries } from './serving.ts'
import { Sites } from './sites.ts'
import { Tokens } from './tokens.ts'

export interface CatalogOptions {
  readonly baseHost: string
  readonly keepDeploys: number
  /** For every owner but the operator, unless they were given their own. */
  readonly ownerQuotaBytes: number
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

export function createCatalog(db: Database, { baseHost, keepDeploys, ownerQuotaBytes }: CatalogOptions): Catalog {
  const domains = new Domains(db, baseHost)
  const sites = new Sites(db, domains)
  return {
    db,
    owners: new Owners(db),
    sites,
    deploys: new Deploys(db, sites, keepDeploys),
    blobs: new Blobs(db, (did) => (did === instanceDid(baseHost) ? null : ownerQuotaBytes)),
    domains,
    tokens: new Tokens(db),
    audit: new AuditLog(db.sql),
    garbage: new Garbage(db, keepDeploys),
    serving: new ServingQueries(db.sql),
  }
}
