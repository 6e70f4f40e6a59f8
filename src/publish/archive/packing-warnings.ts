import type { Warning } from '../../site/files.ts'
import { credentialIn } from '../files/credential-files.ts'
import { quoted } from '../files/file-path.ts'

const GIT_FOLDER = /^(.*?\/)??\.git(?=\/)/s
const MAX_SECRET_WARNINGS = 10

/** Warnings for the usual mistakes in packing a site. The files are still published. */
export function packingWarnings(paths: readonly string[]): Warning[] {
  return [...loneFolder(paths), ...secrets(paths)]
}

function loneFolder(paths: readonly string[]): Warning[] {
  const [folder = ''] = paths[0]?.split('/') ?? []
  // A site that only proves who owns its domain is meant to look like this.
  if (folder === '.well-known' || !paths.every((path) => path.startsWith(`${folder}/`))) return []
  const message =
    `The archive's only top entry is the folder ${quoted(folder)}, so the site's root is empty. ` +
    'Pack what is inside the folder instead, as in: tar -czf site.tar.gz -C FOLDER .'
  return [{ file: folder, line: 0, message }]
}

function secrets(paths: readonly string[]): Warning[] {
  const found = new Map<string, string>()
  for (const path of paths) {
    const git = GIT_FOLDER.exec(path)?.[0]
    const file = git ?? credentialIn(path)
    if (file === undefined || found.has(file)) continue
    if (found.size === MAX_SECRET_WARNINGS) {
      found.set(file, 'This and perhaps more files with credentials are now public. Deploy again without them')
      break
    }
    const risk = git
      ? "This .git folder is now public, with the repository's whole history. Deploy again without it"
      : 'This is now public, and may hold credentials. If it does, change them and deploy again without it'
    found.set(file, risk)
  }
  return Array.from(found, ([file, message]) => ({ file, line: 0, message }))
}
