import type { Catalog } from '../catalog/catalog.ts'
import { isOnPds } from '../site/sources.ts'

/** Deactivates an owner who has sites on a PDS, and says whether it did. An owner who only uploads needs no PDS. */
export async function stopServing({ sites, owners }: Pick<Catalog, 'sites' | 'owners'>, did: string): Promise<boolean> {
  const hasSynced = (await sites.list(did)).some(({ source }) => isOnPds(source))
  if (hasSynced) await owners.setActive(did, false)
  return hasSynced
}
