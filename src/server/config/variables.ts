import type { Parser } from './values.ts'

export type Environment = Readonly<Record<string, string | undefined>>

/** URLs can hold passwords too. */
const MAY_BE_SECRET = /TOKEN|SECRET|KEY|PASSWORD|URL|ENDPOINT|SERVICE/

export class ConfigError extends Error {
  override readonly name = 'ConfigError'

  constructor(readonly problems: readonly string[]) {
    super(`The configuration is not valid: ${problems.join('; ')}`)
  }
}

/** Reads variables, and collects their problems so that all can be reported at once. */
export class Variables {
  readonly #problems: string[] = []

  constructor(private readonly env: Environment) {}

  /** The first of `names` that is set. An empty one counts as unset, since Compose passes unset variables that way. */
  get<T>(names: string | readonly string[], parse: Parser<T>): T | undefined {
    const name = [names].flat().find((each) => this.env[each]?.trim())
    const value = name && this.env[name]?.trim()
    if (!name || !value) return undefined
    try {
      return parse(value)
    } catch (error) {
      const shown = MAY_BE_SECRET.test(name) ? name : `${name}=${JSON.stringify(value)}`
      this.reject(`${shown}: ${(error as Error).message}`)
      return undefined
    }
  }

  reject(problem: string): void {
    this.#problems.push(problem)
  }

  /** Throws `ConfigError` if anything read so far was wrong. */
  finish(): void {
    if (this.#problems.length > 0) throw new ConfigError(this.#problems)
  }
}
