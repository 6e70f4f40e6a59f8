import { type Progress, progressBar } from '../terminal.ts'

/** One progress bar at a time, for work that goes through phases. */
export class PhaseBar {
  #shown: { label: string; bytes: number; bar: Progress } | undefined
  #hidden = false

  show(label: string, doneBytes: number, totalBytes: number): void {
    if (this.#hidden) return
    if (this.#shown?.label !== label) this.stop()
    this.#shown ??= { label, bytes: 0, bar: progressBar(label, totalBytes) }
    this.#shown.bar.advance(doneBytes - this.#shown.bytes)
    this.#shown.bytes = doneBytes
  }

  /** Hides the bar while `work` writes to the terminal. */
  async hiddenDuring(work: () => Promise<void>): Promise<void> {
    this.stop()
    this.#hidden = true
    await work().finally(() => {
      this.#hidden = false
    })
  }

  stop(): void {
    this.#shown?.bar.stop()
    this.#shown = undefined
  }
}
