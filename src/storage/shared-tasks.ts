import { StorageUnavailable } from './errors.ts'
import type { ObjectRef } from './types.ts'

interface Shareable {
  done: Promise<unknown>
  /** True once it is only cleaning up, and a newcomer must start afresh. */
  over?: boolean
}

interface Flight<Task> {
  key: string
  task: Task
  controller: AbortController
  members: number
  landed: Promise<void>
}

/** Runs one task for an object however many want it, and aborts it when the last of them leaves. */
export class Flights<Task extends Shareable> {
  readonly #joinable = new Map<string, Flight<Task>>()
  readonly #running = new Set<Flight<Task>>()

  get(ref: ObjectRef): Task | undefined {
    return this.#find(nameOf(ref))?.task
  }

  /** Call `leave` exactly once. */
  join(ref: ObjectRef, start: (signal: AbortSignal) => Task): { task: Task; leave(): void } {
    const flight = this.#find(nameOf(ref)) ?? this.#launch(ref, start)
    flight.members++
    const leave = (): void => {
      if (--flight.members === 0 && this.#running.has(flight)) flight.controller.abort()
    }
    return { task: flight.task, leave }
  }

  /** Aborts the tasks for keys with this prefix, and waits until they have cleaned up. */
  async cancel(prefix: string): Promise<void> {
    const flights = [...this.#running].filter(({ key }) => key.startsWith(prefix))
    for (const { key, controller } of flights)
      controller.abort(new StorageUnavailable(`The read of ${key} was stopped`))
    await Promise.all(flights.map(({ landed }) => landed))
  }

  #find(name: string): Flight<Task> | undefined {
    const flight = this.#joinable.get(name)
    return flight?.task.over || flight?.controller.signal.aborted ? undefined : flight
  }

  #launch(ref: ObjectRef, start: (signal: AbortSignal) => Task): Flight<Task> {
    const name = nameOf(ref)
    const controller = new AbortController()
    const task = start(controller.signal)
    const land = (): void => {
      if (this.#joinable.get(name) === flight) this.#joinable.delete(name)
      this.#running.delete(flight)
    }
    const flight: Flight<Task> = { key: ref.key, task, controller, members: 0, landed: task.done.then(land, land) }
    this.#joinable.set(name, flight)
    this.#running.add(flight)
    return flight
  }
}

const nameOf = (ref: ObjectRef): string => ref.sha256 + ref.key
