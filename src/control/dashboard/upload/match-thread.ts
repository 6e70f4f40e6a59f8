import { parentPort, workerData } from 'node:worker_threads'
import ignore from 'ignore'

const { paths, rules }: { paths: string[]; rules: string[] } = workerData
const ignores = ignore({ allowRelativePaths: true }).add(rules)
parentPort?.postMessage(paths.map((path) => !ignores.ignores(path.normalize('NFC'))))
