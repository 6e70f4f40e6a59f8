import { StorageUnavailable } from './errors.ts'
import type { ObjectRef } from './types.ts'

interface Shareable {
  done: Promise<unknown>
  /** True once it is only cleaning up, so that a new caller must start another. */
  over?: boolean
}

interface Running<Task> {
  key: string
  task: Task
  controller: AbortController
  users: number
  ended: Promise<void>
}

/** Runs one task for an object however many want it, and aborts it when the last of them leaves. */
export class SharedTasks<Task extends Shareable> {
  readonly #joinable = new Map<string, Running<Task>>()
  readonly #running = new Set<Running<Task>>()

  get(ref: ObjectRef): Task | undefined {
    return this.#find(nameOf(ref))?.task
  }

  /** Call `leave` exactly once. */
  join(ref: ObjectRef, start: (signal: AbortSignal) => Task): { task: Task; leave(): void } {
    const run = this.#find(nameOf(ref)) ?? this.#start(ref, start)
    run.users++
    const leave = (): void => {
      if (--run.users === 0 && this.#running.has(run)) run.controller.abort()
    }
    return { task: run.task, leave }
  }

  /** Aborts the tasks for keys with this prefix, and waits until they have cleaned up. */
  async cancel(prefix: string): Promise<void> {
    const runs = [...this.#running].filter(({ key }) => key.startsWith(prefix))
    for (const { key, controller } of runs) controller.abort(new StorageUnavailable(`The read of ${key} was stopped`))
    await Promise.all(runs.map(({ ended }) => ended))
  }

  #find(name: string): Running<Task> | undefined {
    const run = this.#joinable.get(name)
    return run?.task.over || run?.controller.signal.aborted ? undefined : run
  }

  #start(ref: ObjectRef, start: (signal: AbortSignal) => Task): Running<Task> {
    const name = nameOf(ref)
    const controller = new AbortController()
    const task = start(controller.signal)
    const forget = (): void => {
      if (this.#joinable.get(name) === run) this.#joinable.delete(name)
      this.#running.delete(run)
    }
    const run: Running<Task> = { key: ref.key, task, controller, users: 0, ended: task.done.then(forget, forget) }
    this.#joinable.set(name, run)
    this.#running.add(run)
    return run
  }
}

const nameOf = (ref: ObjectRef): string => ref.sha256 + ref.key
