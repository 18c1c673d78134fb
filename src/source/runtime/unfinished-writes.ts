import type { OpenWriteLogs, WriteLog } from './write-log.js'

/** The requests of one app whose writes, or what follows them, are still running. They outlive their callers. */
export class UnfinishedWrites implements OpenWriteLogs {
  isClosed = false
  readonly #logs = new Set<WriteLog>()
  readonly #waiting: (() => void)[] = []

  add(log: WriteLog): void {
    this.#logs.add(log)
  }

  delete(log: WriteLog): void {
    this.#logs.delete(log)
    if (this.#logs.size === 0) for (const wake of this.#waiting.splice(0)) wake()
  }

  /** Waits until there are none. From then on no write may start. */
  async close(): Promise<void> {
    while (this.#logs.size > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve))
    this.isClosed = true
  }

  /** What each has written so far, for the log of a stop that cannot wait. */
  list() {
    return [...this.#logs].map((log) => ({ requestId: log.requestId, writes: log.entries() }))
  }
}
