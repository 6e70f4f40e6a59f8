import { spawn } from 'node:child_process'
import { once } from 'node:events'

const running = new Set()
const killLeftovers = () => {
  for (const child of running) child.kill('SIGKILL')
}

/** A child process whose output can be waited for. It never outlives this process's exit. */
export function launch(command, args, options = {}) {
  const { input, ...spawnOptions } = options
  const child = spawn(command, args, {
    stdio: [input === undefined ? 'ignore' : 'pipe', 'pipe', 'pipe'],
    ...spawnOptions,
  })
  child.stdin?.end(input)
  if (!process.listeners('exit').includes(killLeftovers)) process.on('exit', killLeftovers)
  running.add(child)
  const seen = { stdout: '', stderr: '', output: '' }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      seen[stream] += text
      seen.output += text
      child.emit('output')
    })
  }
  const exited = once(child, 'close').then(([code, signal]) => {
    running.delete(child)
    return { code, signal, ...seen }
  })

  return {
    pid: child.pid,
    exited,
    isRunning: () => running.has(child),
    output: () => seen.output,
    signal: (name) => child.kill(name),
    /** The first match in all that it has printed, or will. */
    waitFor: (pattern) =>
      new Promise((resolve, reject) => {
        const look = () => {
          const match = pattern.exec(seen.output)
          if (!match) return
          child.off('output', look)
          resolve(match)
        }
        child.on('output', look)
        look()
        exited.then(() => reject(new Error(`${command} ended without printing ${pattern}:\n${seen.output}`)), reject)
      }),
    stop(signal = 'SIGTERM') {
      child.kill(signal)
      return exited
    },
  }
}
