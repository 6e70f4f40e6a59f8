import { parentPort, workerData } from 'node:worker_threads'
import { IgnoreRules, MAX_NAMED } from '../../../publish/files/ignore-rules.ts'
import type { Choice } from './choose.ts'

const { paths: given, rules }: { paths: string[]; rules: string[] } = workerData
const paths = given.map((path) => path.normalize('NFC'))
const ignoreRules = new IgnoreRules(rules)

/** The file's outermost ignored folder, or the file itself if none of its folders is ignored. */
function ignoredPartOf(path: string): string {
  for (let end = path.indexOf('/') + 1; end > 0; end = path.indexOf('/', end) + 1) {
    if (ignoreRules.ignores(path.slice(0, end))) return path.slice(0, end)
  }
  return path
}

const kept = paths.map((path) => !ignoreRules.ignores(path))
const ignored = new Set(paths.filter((_, index) => !kept[index]).map(ignoredPartOf))
const named = [...ignored].filter((path) => ignoreRules.isWorthNaming(path, (file) => paths.includes(file))).sort()
parentPort?.postMessage({ kept, leftOut: { paths: named.slice(0, MAX_NAMED), count: named.length } } satisfies Choice)
