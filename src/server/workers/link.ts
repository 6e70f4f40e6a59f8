import type { EventEmitter } from 'node:events'
import { within } from '../../async/timeouts.ts'
import type { Change } from '../../catalog/changes/log.ts'

/** One process's metrics, as prom-client gives them. */
export type MetricValues = object[]

/** What the primary asks of a worker. */
export interface WorkerCalls {
  /** Once this is answered, the worker serves nothing that the changes have outdated. */
  notify(changes: readonly Change[]): void
  metrics(): MetricValues
  stop(): void
}

/** What a worker asks of the primary. */
export interface PrimaryCalls {
  /** The metrics of every process, in Prometheus's format. */
  scrape(): string
}

type Calls<T> = { [Name in keyof T]: (input: never) => unknown }
type Handlers<T extends Calls<T>> = {
  [Name in keyof T]: (...input: Parameters<T[Name]>) => ReturnType<T[Name]> | Promise<ReturnType<T[Name]>>
}

type Message<Name> = { id: number; call: Name; input: unknown[] } | { id: number; output?: unknown; error?: string }

interface Channel extends EventEmitter {
  send(message: object, done: (error: Error | null) => void): boolean
}

/** Calls and answers over the channel between the primary and one worker. */
export class WorkerLink<Remote extends Calls<Remote>, Local extends Calls<Local>> {
  readonly #pending = new Map<number, (reply: { output?: unknown; error?: string }) => void>()
  #lastId = 0

  constructor(
    private readonly channel: Channel,
    private readonly handlers: Handlers<Local>,
  ) {
    channel.on('message', (message: Message<keyof Local>) => {
      if ('call' in message) void this.#answer(message.id, message.call, message.input)
      else this.#pending.get(message.id)?.(message)
    })
    channel.once('disconnect', () => {
      for (const settle of this.#pending.values()) settle({ error: 'The process has ended' })
    })
  }

  /** Rejects if the other side fails, is gone, or takes longer than `ms`. */
  ask<Name extends keyof Remote>(
    ms: number,
    call: Name,
    ...input: Parameters<Remote[Name]>
  ): Promise<ReturnType<Remote[Name]>> {
    const id = ++this.#lastId
    const reply = new Promise<ReturnType<Remote[Name]>>((resolve, reject) => {
      this.#pending.set(id, ({ output, error }) =>
        error === undefined ? resolve(output as ReturnType<Remote[Name]>) : reject(new Error(error)),
      )
      this.channel.send({ id, call, input }, (error) => error && reject(error))
    })
    return within(ms, reply).finally(() => this.#pending.delete(id))
  }

  async #answer(id: number, call: keyof Local, input: unknown[]): Promise<void> {
    let reply: object
    try {
      reply = { id, output: await this.handlers[call](...(input as Parameters<Local[keyof Local]>)) }
    } catch (error) {
      reply = { id, error: String(error) }
    }
    // A failure means that the caller has exited, so it is ignored.
    this.channel.send(reply, () => {})
  }
}
