import { isUtf8 } from 'node:buffer'

export const IGNORE_FILE = '.wispignore'
/** The list that wisp.place's tools use, so that a folder gives the same site with either. */
export const DEFAULT_IGNORES = [
  ['.git', '.github', '.gitlab', '.tangled'],
  ['.DS_Store', '._*', '.Spotlight-V100', '.Trashes', '.fseventsd', 'Thumbs.db', 'desktop.ini'],
  ['.env', '.env.*', 'node_modules', '.cache', '.temp', '.tmp', '*.swp', '*.swo'],
  ['__pycache__', '*.pyc', '.venv', 'venv', 'env'],
  [IGNORE_FILE, '.wisp-metadata.json', '.wisp.metadata.json'],
].flat()

/** The rules in an ignore file. */
export function readIgnoreFile(bytes: Buffer): string[] {
  return decode(bytes)
    .normalize('NFC')
    .split(/\r\n?|\n/)
}

/** A rule that is misread publishes what it was meant to hide, so every editor's encoding has to work. */
function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2)
  const nul = bytes.indexOf(0)
  if (mark === 'fffe' || (mark !== 'feff' && nul % 2 === 1)) return new TextDecoder('utf-16le').decode(bytes)
  if (mark === 'feff' || nul >= 0) return new TextDecoder('utf-16be').decode(bytes)
  return isUtf8(bytes) ? new TextDecoder().decode(bytes) : bytes.toString('latin1')
}
