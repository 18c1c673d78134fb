import { setImmediate as nextTurn } from 'node:timers/promises'

/** An answer takes a turn to be read, and what it starts takes another to go out. */
const TURNS_TO_SETTLE = 3

/**
 * Lets what waits go on in rounds, as if every call took equally long. The chain that ends last is then the longest, and a
 * run gives the same result each time.
 */
export class Lockstep {
  readonly #calls: (() => void)[] = []
  readonly #last: (() => void)[] = []
  #running: Promise<void> | undefined

  nextRound(): Promise<void> {
    return this.#wait(this.#calls)
  }

  /** Once no call is left. */
  afterAllCalls(): Promise<void> {
    return this.#wait(this.#last)
  }

  /** Until nothing waits, such as the rest of a chain of writes. */
  async idle(): Promise<void> {
    await this.#running
  }

  #wait(queue: (() => void)[]): Promise<void> {
    this.#running ??= this.#run()
    return new Promise((resolve) => queue.push(resolve))
  }

  async #run(): Promise<void> {
    for (;;) {
      for (let turn = 0; turn < TURNS_TO_SETTLE; turn++) await nextTurn()
      const round = (this.#calls.length > 0 ? this.#calls : this.#last).splice(0)
      if (round.length === 0) break
      for (const release of round) release()
    }
    this.#running = undefined
  }
}
