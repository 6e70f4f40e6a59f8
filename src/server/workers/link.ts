import type { EventEmitter } from 'node:events'
import { within } from '../../async/timeouts.ts'
import type { Change } from '../../catalog/changes/log.ts'

/** One process's metrics, as prom-client gives them. */
export type MetricValues = object[]

/** What the primary asks of a worker. */
export interface WorkerCalls {
  /** Once this is answered, the worker gives no visitor what the changes have outdated. */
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
export class WorkerLink<Theirs extends Calls<Theirs>, Ours extends Calls<Ours>> {
  readonly #awaited = new Map<number, (reply: { output?: unknown; error?: string }) => void>()
  #lastId = 0

  constructor(
    private readonly channel: Channel,
    private readonly handlers: Handlers<Ours>,
  ) {
    channel.on('message', (message: Message<keyof Ours>) => {
      if ('call' in message) void this.#answer(message.id, message.call, message.input)
      else this.#awaited.get(message.id)?.(message)
    })
    channel.once('disconnect', () => {
      for (const settle of this.#awaited.values()) settle({ error: 'The process has ended' })
    })
  }

  /** Rejects if the other side fails, is gone, or takes longer than `ms`. */
  ask<Name extends keyof Theirs>(
    ms: number,
    call: Name,
    ...input: Parameters<Theirs[Name]>
  ): Promise<ReturnType<Theirs[Name]>> {
    const id = ++this.#lastId
    const reply = new Promise<ReturnType<Theirs[Name]>>((resolve, reject) => {
      this.#awaited.set(id, ({ output, error }) =>
        error === undefined ? resolve(output as ReturnType<Theirs[Name]>) : reject(new Error(error)),
      )
      this.channel.send({ id, call, input }, (error) => error && reject(error))
    })
    return within(ms, reply).finally(() => this.#awaited.delete(id))
  }

  async #answer(id: number, call: keyof Ours, input: unknown[]): Promise<void> {
    let reply: object
    try {
      reply = { id, output: await this.handlers[call](...(input as Parameters<Ours[keyof Ours]>)) }
    } catch (error) {
      reply = { id, error: String(error) }
    }
    // If the asker has gone there is nobody to tell.
    this.channel.send(reply, () => {})
  }
}
