import type { SiteRecord } from '../catalog/serving.ts'
import type { FileEntry } from '../site/files.ts'
import type { Manifest } from '../site/manifest.ts'
import { compileSite, type Site } from '../site/site.ts'
import type { Codec } from './snapshots.ts'

const FILES_PER_PART = 1000

export interface LoadedDeploy {
  readonly manifest: Manifest
  readonly site: Site
  /** About how many files' worth of memory it takes. */
  readonly weight: number
}

/** A site's record and its live deploy. They are loaded together, so an outage never leaves one without the other. */
export interface KnownSite {
  readonly record: SiteRecord
  readonly live: LoadedDeploy | null
}

export function loadDeploy(manifest: Manifest): LoadedDeploy {
  const ruleBytes = (manifest.files.get('_redirects')?.size ?? 0) + (manifest.files.get('_headers')?.size ?? 0)
  return { manifest, site: compileSite(manifest), weight: 10 + manifest.files.size + Math.ceil(ruleBytes / 50) }
}

type Head = { record: SiteRecord; live: Omit<Manifest, 'files'> | null }

export const knownSiteCodec: Codec<KnownSite> = {
  *encode({ record, live }) {
    yield { record, live: live && { rules: live.manifest.rules, settings: live.manifest.settings } } satisfies Head
    const files = [...(live?.manifest.files ?? [])]
    for (let start = 0; start < files.length; start += FILES_PER_PART) yield files.slice(start, start + FILES_PER_PART)
  },
  decode(parts) {
    const [{ record, live }, ...files] = parts as [Head, ...[string, FileEntry][][]]
    return { record, live: live && loadDeploy({ ...live, files: new Map(files.flat()) }) }
  },
}
