import { source } from '../from-async.js'
import { describe, expectFunction } from '../../util/misuse.js'
import { type Success, success } from '../runtime/outcome.js'
import { settled } from '../runtime/plan.js'
import { STANDALONE } from '../runtime/scope.js'
import { Source, type ValueOf } from '../source.js'
import { StepRunner } from './step-runner.js'

export type Pulls<T> = AsyncGenerator<Success<T>, void, undefined>

/** A lazy sequence of values. Each is fetched only when the reader asks for it. */
export class Stream<out T> implements AsyncIterable<T> {
  readonly #open: (runner: StepRunner) => Pulls<T>

  /** @internal */
  constructor(open: (runner: StepRunner) => Pulls<T>) {
    this.#open = open
  }

  /** @internal */
  static open<T>(items: AsyncIterable<T> | Iterable<T>, runner: StepRunner): Pulls<T> {
    return items instanceof Stream ? (items as Stream<T>).#open(runner) : pullForeign(items, runner)
  }

  /** Changes each item, to a value or to a source that is run before the next item is pulled. */
  map<Next>(change: (item: T) => Next): Stream<ValueOf<Next>> {
    expectFunction('map', change)
    return mapItems(this, change)
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    return readValues(this, new StepRunner(STANDALONE))
  }
}

/** Runs sources one after another. Nothing starts after a failure. */
export function concat<Items extends Iterable<unknown> | AsyncIterable<unknown>>(
  sources: Items,
): Stream<ValueOf<ItemOf<Items>>> {
  expectIterable('concat', sources)
  return mapItems(sources as Iterable<ItemOf<Items>>, (item) => item)
}

export type ItemOf<Items> =
  Items extends AsyncIterable<infer Item> ? Item : Items extends Iterable<infer Item> ? Item : never

export function expectIterable(user: string, items: unknown): void {
  if (
    typeof items !== 'object' ||
    items === null ||
    !(Symbol.asyncIterator in items || Symbol.iterator in items)
  ) {
    throw new TypeError(`${user} expects an iterable or an async iterable; received ${describe(items)}`)
  }
}

/** The plain values of a stream. Leaving early cancels a pull in progress, which a generator would wait for. */
export function readValues<T>(stream: Stream<T>, runner: StepRunner): AsyncIterableIterator<T> {
  const pulls = Stream.open(stream, runner)
  return {
    async next() {
      const pulled = await pulls.next()
      return pulled.done ? pulled : { value: pulled.value.value }
    },
    async return() {
      runner.close()
      await pulls.return()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

function mapItems<T, Next>(
  items: AsyncIterable<T> | Iterable<T>,
  change: (item: T) => Next,
): Stream<ValueOf<Next>> {
  return new Stream(async function* (runner) {
    for await (const item of Stream.open(items, runner)) {
      yield runner.run(new Source(settled(item)).flatMap(change))
    }
  })
}

async function* pullForeign<T>(items: AsyncIterable<T> | Iterable<T>, runner: StepRunner): Pulls<T> {
  if (!(Symbol.asyncIterator in items)) {
    for (const item of items) yield success(item)
    return
  }
  const iterator = items[Symbol.asyncIterator]()
  // As a step, each pull gets the deadline and can be abandoned.
  const pull = source(() => iterator.next())
  let state: 'idle' | 'pulling' | 'done' = 'idle'
  try {
    for (;;) {
      state = 'pulling'
      const { value: pulled } = await runner.run(pull)
      state = pulled.done ? 'done' : 'idle'
      if (pulled.done) return
      yield success(pulled.value)
    }
  } finally {
    if (state === 'idle') await iterator.return?.()
    // A generator closes only after its pending pull, which may never end.
    else if (state === 'pulling') Promise.resolve(iterator.return?.()).catch(() => {})
  }
}
