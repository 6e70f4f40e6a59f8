import { decodeText } from '../site/decode-text.ts'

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
  return decodeText(bytes, 'latin1')
    .normalize('NFC')
    .split(/\r\n?|\n/)
}
