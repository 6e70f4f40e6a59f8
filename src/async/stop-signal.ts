/** Resolves with the name of the next SIGTERM or SIGINT. A second signal ends the process at once. */
export function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    let firstAt: number | undefined
    const onSignal = (signal: string): void => {
      firstAt ??= Date.now()
      // npm passes on a Ctrl-C that the terminal has already delivered, so two at once count as one.
      if (Date.now() - firstAt > 500) process.exit(1)
      resolve(signal)
    }
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal)
  })
}
