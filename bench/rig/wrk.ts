import { fileURLToPath } from 'node:url'
import { launch } from '../../test/support/process.ts'
import { cpuSeconds, pinning } from './machine.ts'
import { need } from './rig.ts'

const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url))
const CONNECTIONS = 50
const MAX_HEADER_BYTES = 1024

/**
 * Loads a loopback port from the load's core, with the requests that the file `list` names. Throws if any failed, or
 * if the bytes received are not those of answers with bodies of `bodyBytes`.
 */
export async function wrk({ name, port, tls, pids, headers, list, bodyBytes }, seconds) {
  const [command, ...args] = [
    ...pinning().load,
    need('wrk'),
    ...['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', SCRIPT],
    ...Object.entries(headers).flatMap(([header, value]) => ['-H', `${header}: ${value}`]),
    ...[`${tls ? 'https' : 'http'}://127.0.0.1:${port}`, '--', list],
  ]
  const cpuBefore = cpuSeconds(pids)
  const { code, output } = await launch(command, args, { timeout: (seconds + 30) * 1000 }).exited
  const cpu = cpuSeconds(pids) - cpuBefore
  const summary = /^\{.*\}$/m.exec(output)
  if (code !== 0 || !summary) throw new Error(`wrk failed on ${name}:\n${output}`)

  const { requests, bytes, errors, p99Ms, seconds: elapsed } = JSON.parse(summary[0])
  if (errors > 0 || requests === 0) throw new Error(`${name} failed ${errors} of ${requests} requests`)
  // Each connection may have been in the middle of one more answer.
  if (bytes < requests * bodyBytes || bytes > (requests + CONNECTIONS) * (bodyBytes + MAX_HEADER_BYTES)) {
    throw new Error(`${name} sent ${Math.round(bytes / requests)} bytes an answer, for a body of ${bodyBytes}`)
  }
  return { rate: requests / elapsed, p99Ms, cpuMicroseconds: (cpu * 1e6) / requests }
}
