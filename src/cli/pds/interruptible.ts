import { stopSignal } from '../../async/stop-signal.ts'

/** Runs `work` with a signal that Ctrl-C or SIGTERM aborts. */
export function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController()
  stopSignal().then(() => controller.abort(new Error('Interrupted. Run the command again to finish')))
  return work(controller.signal).catch((error) => {
    throw controller.signal.aborted ? controller.signal.reason : error
  })
}
