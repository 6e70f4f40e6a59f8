export class OverBudget extends Error {
  override readonly name = 'OverBudget'
}

/** Caps the matching done for one request. A step is about one character compared, counted for the worst case. */
export class Budget {
  #spent = 0

  constructor(private readonly steps = 8_000_000) {}

  /** Call before the work. Throws `OverBudget` if it may not be done. */
  spend(steps: number): void {
    this.#spent += steps
    if (this.#spent > this.steps) throw new OverBudget()
  }

  renew(): void {
    this.#spent = 0
  }
}
