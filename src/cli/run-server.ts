import type { Config } from '../server/config/config.ts'
import { serve } from '../server/start.ts'
import { Teardown } from '../server/teardown.ts'
import { banner } from './banner.ts'
import { printError } from './terminal.ts'

/** How long the database and storage get to close, once requests have been drained. */
const TEARDOWN_MS = 10_000

function forceExit(): never {
  printError(
    `The database or storage did not close within ${TEARDOWN_MS / 1000} s. Nothing that was acknowledged is lost.`,
  )
  // `exit` waits for threads, and one may be stuck in a system call. A container's first process ignores this signal.
  process.kill(process.pid, 'SIGKILL')
  process.exit(1)
}

/** Runs the server until SIGTERM or SIGINT. */
export async function runServer(config: Config): Promise<void> {
  // Output may go to a file on a full disk, which is no reason to stop serving.
  for (const output of [process.stdout, process.stderr]) output.removeAllListeners('error').on('error', () => {})
  const teardown = new Teardown()
  try {
    await serve(config, teardown, {
      workerScript: new URL('./worker.js', import.meta.url),
      onListening: (urls) => {
        if (!config.role) process.stdout.write(banner(config, urls))
      },
    })
  } finally {
    setTimeout(forceExit, TEARDOWN_MS).unref()
    await teardown.run()
  }
}
