import { readFileSync, writeFileSync } from 'node:fs'
import { cpus, totalmem } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'

/** Linux counts CPU time in hundredths of a second, whatever its own tick. */
const TICKS_PER_SECOND = 100

const statusOf = (pid, field) =>
  new RegExp(`^${field}:\\s*(.*)$`, 'm').exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]

/** Commands to run a server and the load under, so that each has a core to itself. */
export function pinning() {
  const allowed = statusOf('self', 'Cpus_allowed_list')
    .split(',')
    .flatMap((range) => range.split('-'))
  if (allowed.length < 2) throw new Error('The benchmark needs two cores')
  return { server: ['taskset', '-c', allowed[0]], load: ['taskset', '-c', allowed.at(-1)] }
}

/** User and system time so far, of all the threads of these processes. */
export function cpuSeconds(pids) {
  const ticksOf = (pid) => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ')
    return Number(fields[11]) + Number(fields[12])
  }
  return pids.reduce((sum, pid) => sum + ticksOf(pid), 0) / TICKS_PER_SECOND
}

/** The most resident memory that the process has ever had. */
export const peakBytes = (pid) => Number.parseInt(statusOf(pid, 'VmHWM'), 10) * 1024

/** Makes `peakBytes` count from now, and gives what is resident now. */
export function resetPeak(pid) {
  writeFileSync(`/proc/${pid}/clear_refs`, '5')
  return peakBytes(pid)
}

/** Waits, for two minutes at most, until the processes have finished their background work. */
export async function quiet(pids) {
  for (let turn = 0; turn < 600; turn++) {
    const before = cpuSeconds(pids)
    await sleep(200)
    if (cpuSeconds(pids) - before < 0.025) return
  }
}

export const describeMachine = () =>
  `${cpus().length} × ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`
