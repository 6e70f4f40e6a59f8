import type { Activated, Deploy } from '../../catalog/sites/deploys.ts'
import type { SiteSummary } from '../../catalog/sites/sites.ts'
import type { Published } from '../../publish/publisher.ts'
import type { Warning } from '../../site/files.ts'
import { hostOfDomain } from '../../site/host.ts'
import type { Settings } from '../../site/settings.ts'
import type { Source } from '../../site/sources.ts'
import type { Addresses } from '../addresses.ts'

// These shapes are promised to scripts: fields may be added, but none removed or changed.

export interface SiteView {
  readonly site: string
  readonly did: string
  readonly source: Source
  readonly url: string
  /** The ID of the live deploy. */
  readonly deploy: string | null
  readonly domains: readonly string[]
  readonly files: number
  readonly bytes: number
  readonly hasRoleSecret: boolean
  readonly takedown: string | null
  readonly createdAt: string
  readonly updatedAt: string
}

export interface DeployView {
  readonly deploy: string
  readonly state: Deploy['state']
  readonly url: string
  readonly files: number
  readonly bytes: number
  readonly actor: string
  readonly settings: Settings
  readonly warnings: readonly Warning[]
  readonly createdAt: string
}

export interface PublishedView {
  readonly site: string
  readonly deploy: string
  /** The site's URL, or the deploy's URL for a preview. */
  readonly url: string
  readonly deployUrl: string
  readonly warnings: readonly Warning[]
  /** Whether it has the same files and settings as the deploy that was live before. */
  readonly unchanged: boolean
}

export type ActivatedView = PublishedView & Activated

export const siteView = (site: SiteSummary, addresses: Addresses): SiteView => ({
  site: site.name,
  did: site.did,
  source: site.source,
  url: addresses.site(site),
  deploy: site.liveDeploy,
  domains: site.domains.map((name) => hostOfDomain(name, addresses.baseHost)),
  files: site.fileCount,
  bytes: site.bytes,
  hasRoleSecret: site.hasRoleSecret,
  takedown: site.takedown,
  createdAt: site.createdAt.toISOString(),
  updatedAt: site.updatedAt.toISOString(),
})

export const deployView = (site: SiteSummary, deploy: Deploy, addresses: Addresses): DeployView => ({
  deploy: deploy.id,
  state: deploy.state,
  url: addresses.deploy(site, deploy.id),
  files: deploy.fileCount,
  bytes: deploy.bytes,
  actor: deploy.actor,
  settings: deploy.settings,
  warnings: deploy.warnings,
  createdAt: deploy.createdAt.toISOString(),
})

export function publishedView(
  site: SiteSummary,
  published: Published,
  addresses: Addresses,
  preview = false,
): PublishedView {
  const { deploy, warnings, unchanged } = published
  const deployUrl = addresses.deploy(site, deploy)
  return { site: site.name, deploy, url: preview ? deployUrl : addresses.site(site), deployUrl, warnings, unchanged }
}
