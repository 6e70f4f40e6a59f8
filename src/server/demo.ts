import { createReadStream } from 'node:fs'
import type { Catalog } from '../catalog/catalog.ts'
import type { SiteSummary } from '../catalog/sites/sites.ts'
import type { DraftFile } from '../publish/draft.ts'
import type { Publisher } from '../publish/publisher.ts'
import { instanceDid, type SiteId } from '../site/site-id.ts'
import type { Context } from './context.ts'
import { packagePath } from './package.ts'

async function publishDemo(publisher: Publisher, site: SiteId): Promise<void> {
  const { readFolder } = await import('../publish/files/folder.ts')
  const folder = await readFolder(packagePath('examples/demo'))
  await publisher.withSpool(async (spool) => {
    const files = new Map<string, DraftFile>()
    for (const [path, file] of folder.files)
      files.set(path, { content: await spool.append(createReadStream(file.absolute)) })
    await publisher.publish({ site, source: 'direct', actor: 'fenlight', settings: {}, files })
  })
}

/** Someone who starts with no settings is trying Fenlight out, and gets a site to look at. */
export async function offerDemo(
  { config, log }: Context,
  { audit, sites }: Pick<Catalog, 'audit' | 'sites'>,
  publisher: Publisher,
): Promise<SiteSummary | undefined> {
  if (config.role || config.databaseUrl) return undefined
  const site = { did: instanceDid(config.baseHost), name: 'demo' }
  try {
    // Only if nothing has ever been done here, so that deleting the demo is final.
    if ((await audit.list({ limit: 1 })).length === 0) await publishDemo(publisher, site)
  } catch (err) {
    log.warn({ err }, 'the demo site was not published')
  }
  return sites.find(site)
}
