import type { WriteRecord } from './write-record.js'

/** The records of one app's requests whose chains of writes are still running. They outlive their callers. */
export class OpenRecords {
  isClosed = false
  readonly #records = new Set<WriteRecord>()
  readonly #waiting: (() => void)[] = []

  add(record: WriteRecord): void {
    this.#records.add(record)
  }

  delete(record: WriteRecord): void {
    this.#records.delete(record)
    if (this.#records.size === 0) for (const wake of this.#waiting.splice(0)) wake()
  }

  /** Waits until there are none. From then on no write may start. */
  async close(): Promise<void> {
    while (this.#records.size > 0) await new Promise<void>((resolve) => this.#waiting.push(resolve))
    this.isClosed = true
  }

  /** What each has written so far, for the log of a stop that cannot wait. */
  list() {
    return [...this.#records].map((record) => ({ requestId: record.requestId, writes: record.entries() }))
  }
}
