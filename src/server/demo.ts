import { createReadStream } from 'node:fs'
import type { DraftFile } from '../publish/draft.ts'
import { readFolder } from '../publish/files/folder.ts'
import { instanceDid } from '../site/site-id.ts'
import { packagePath } from './package.ts'
import type { Runtime } from './runtime.ts'

export const DEMO = 'demo'

/** Publishes the example site if nothing has ever been done here, so that deleting it is final. */
export async function publishDemo({ catalog, publisher, config }: Runtime): Promise<void> {
  if ((await catalog.audit.list({ limit: 1 })).length > 0) return
  const folder = await readFolder(packagePath('examples/demo'))
  await publisher.withSpool(async (spool) => {
    const files = new Map<string, DraftFile>()
    for (const [path, file] of folder.files)
      files.set(path, { content: await spool.append(createReadStream(file.absolute)) })
    const site = { did: instanceDid(config.baseHost), name: DEMO }
    await publisher.publish({ site, source: 'direct', actor: 'fenlight', settings: {}, files })
  })
}
