import { readdirSync, readFileSync } from 'node:fs'
import whole from './vitest.config.ts'

/** Tests reach other programs through `test/support`, and the built server through `dist`. */
const NEEDS_MORE_THAN_SOURCE = /\/support\/(?!temp\.|ports\.)|\/dist\//

const include = readdirSync('test', { recursive: true })
  .map((file) => `test/${file}`)
  .filter((file) => file.endsWith('.test.ts') && !file.includes('node_modules'))
  .filter((file) => !NEEDS_MORE_THAN_SOURCE.test(readFileSync(file, 'utf8')))

export default { test: { ...whole.test, include } }
