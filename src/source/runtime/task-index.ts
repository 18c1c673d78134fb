import type { Plan } from './plan.js'
import type { Task } from './task.js'

/** Most requests have fewer tasks than this, and searching so few costs less than making two maps. */
const FEW = 16

interface Entry {
  readonly plan: Plan<unknown>
  readonly task: Task<unknown>
  /** Unset once the lookup is forgotten. */
  key: string | undefined
  readonly earlier: Entry | undefined
}

/** A request's tasks, by plan and by lookup key. The latest entry wins. */
export class TaskIndex {
  #latest: Entry | undefined = undefined
  #size = 0
  #byPlan: Map<Plan<unknown>, Task<unknown>> | undefined = undefined
  #byKey: Map<string, Task<unknown>> | undefined = undefined

  add(plan: Plan<unknown>, task: Task<unknown>): void {
    this.#latest = { plan, task, key: plan.key, earlier: this.#latest }
    if (++this.#size === FEW) {
      const entries = this.#entries().reverse()
      this.#byPlan = new Map(entries.map((entry) => [entry.plan, entry.task]))
      this.#byKey = new Map(
        entries.flatMap((entry) => (entry.key === undefined ? [] : [[entry.key, entry.task] as const])),
      )
    }
    this.#byPlan?.set(plan, task)
    if (plan.key !== undefined) this.#byKey?.set(plan.key, task)
  }

  ofPlan(plan: Plan<unknown>): Task<unknown> | undefined {
    if (this.#byPlan) return this.#byPlan.get(plan)
    let entry = this.#latest
    while (entry && entry.plan !== plan) entry = entry.earlier
    return entry?.task
  }

  ofKey(key: string): Task<unknown> | undefined {
    if (this.#byKey) return this.#byKey.get(key)
    let entry = this.#latest
    while (entry && entry.key !== key) entry = entry.earlier
    return entry?.task
  }

  forgetKeys(): void {
    if (this.#byKey) this.#byKey.clear()
    else for (const entry of this.#entries()) entry.key = undefined
  }

  /** In the order in which they began. */
  tasks(): Task<unknown>[] {
    return this.#entries()
      .map(({ task }) => task)
      .reverse()
  }

  #entries(): Entry[] {
    const entries = []
    for (let entry = this.#latest; entry; entry = entry.earlier) entries.push(entry)
    return entries
  }
}
