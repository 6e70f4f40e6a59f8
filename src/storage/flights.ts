import { StorageUnavailable } from './errors.ts'
import type { ObjectRef } from './types.ts'

interface Flight<Task> {
  key: string
  task: Task
  controller: AbortController
  members: number
  landed: Promise<void>
}

/** Runs one task for an object however many want it, and aborts it when the last of them leaves. */
export class Flights<Task extends { done: Promise<unknown> }> {
  readonly #joinable = new Map<string, Flight<Task>>()
  readonly #running = new Set<Flight<Task>>()

  get(ref: ObjectRef): Task | undefined {
    return this.#joinable.get(nameOf(ref))?.task
  }

  /** Call `leave` exactly once. */
  join(ref: ObjectRef, start: (signal: AbortSignal) => Task): { task: Task; leave(): void } {
    const name = nameOf(ref)
    const flight = this.#joinable.get(name) ?? this.#launch(ref, start)
    flight.members++
    const leave = (): void => {
      if (--flight.members === 0 && this.#closeDoors(name, flight)) flight.controller.abort()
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

  #launch(ref: ObjectRef, start: (signal: AbortSignal) => Task): Flight<Task> {
    const controller = new AbortController()
    const task = start(controller.signal)
    const land = (): void => {
      this.#closeDoors(nameOf(ref), flight)
      this.#running.delete(flight)
    }
    const flight: Flight<Task> = { key: ref.key, task, controller, members: 0, landed: task.done.then(land, land) }
    this.#joinable.set(nameOf(ref), flight)
    this.#running.add(flight)
    return flight
  }

  #closeDoors(name: string, flight: Flight<Task>): boolean {
    return this.#joinable.get(name) === flight && this.#joinable.delete(name)
  }
}

const nameOf = (ref: ObjectRef): string => ref.sha256 + ref.key
