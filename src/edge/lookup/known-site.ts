import { inTurns } from '../../async/turns.ts'
import type { SiteRecord } from '../../catalog/sites/serving.ts'
import type { FileEntry } from '../../site/files.ts'
import type { HeaderBlock, Manifest, RedirectRule } from '../../site/manifest.ts'
import { compileSite, type Site } from '../../site/site.ts'
import type { Codec } from './snapshots.ts'

const ITEMS_PER_PART = 1000
/** The approximate memory that each takes, not counting its text. */
const BYTES = { deploy: 5000, file: 450, rule: 800 }

export interface LoadedDeploy {
  readonly manifest: Manifest
  readonly site: Site
  /** About how much memory it takes. */
  readonly bytes: number
}

/** A site's record and its live deploy. They are loaded together, so an outage never leaves one without the other. */
export interface KnownSite {
  readonly record: SiteRecord
  readonly live: LoadedDeploy | null
}

export async function loadDeploy(manifest: Manifest): Promise<LoadedDeploy> {
  const { files, rules } = manifest
  const ruleText = (files.get('_redirects')?.size ?? 0) + (files.get('_headers')?.size ?? 0)
  let bytes = BYTES.deploy + BYTES.rule * (rules.redirects.length + rules.headers.length) + 2 * ruleText
  for (const path of files.keys()) bytes += BYTES.file + path.length
  return { manifest, site: await compileSite(manifest), bytes }
}

type Head = { record: SiteRecord; live: Omit<Manifest, 'files'> | null }
type Part = { files?: [string, FileEntry][]; redirects?: RedirectRule[]; headers?: HeaderBlock[] }

function* partsOf(list: keyof Part, items: Iterable<unknown>): Generator<Part> {
  let part: unknown[] = []
  for (const item of items) {
    if (part.push(item) < ITEMS_PER_PART) continue
    yield { [list]: part }
    part = []
  }
  if (part.length > 0) yield { [list]: part }
}

export const knownSiteCodec: Codec<KnownSite> = {
  *encode({ record, live }) {
    if (!live) return yield { record, live } satisfies Head
    const { files, rules, settings } = live.manifest
    yield { record, live: { rules: { ...rules, redirects: [], headers: [] }, settings } } satisfies Head
    yield* partsOf('redirects', rules.redirects)
    yield* partsOf('headers', rules.headers)
    yield* partsOf('files', files)
  },
  async decode(documents) {
    const [{ record, live }, ...parts] = documents as [Head, ...Part[]]
    if (!live) return { record, live }
    const files = new Map<string, FileEntry>()
    await inTurns(parts, (part) => {
      for (const [path, entry] of part.files ?? []) files.set(path, entry)
    })
    const redirects = parts.flatMap((part) => part.redirects ?? [])
    const headers = parts.flatMap((part) => part.headers ?? [])
    return { record, live: await loadDeploy({ ...live, files, rules: { ...live.rules, redirects, headers } }) }
  },
}
