import { describe, expectFunction } from '../../util/misuse.js'
import { constant, onBehalfOf } from '../runtime/constants.js'
import { Enclosure } from '../runtime/enclosure.js'
import { STANDALONE } from '../runtime/options.js'
import type { ValueOf } from '../source.js'
import { pullForeign } from './foreign.js'
import { type Change, mapItems } from './map-items.js'
import { type Pulls, StepRunner } from './step-runner.js'

/**
 * A lazy sequence of values. Each is fetched only when the reader asks for it.
 *
 * @example
 * const history: Stream<Order> = orders.ofUser.all(1)
 */
export class Stream<out T> implements AsyncIterable<T> {
  readonly #open: (runner: StepRunner) => Pulls<unknown>
  readonly #changes: readonly Change[]

  /** @internal */
  constructor(open: (runner: StepRunner) => Pulls<unknown>, changes: readonly Change[] = []) {
    this.#open = open
    this.#changes = changes
  }

  /** @internal */
  static open<T>(items: AsyncIterable<T> | Iterable<T>, runner: StepRunner): Pulls<T> {
    if (!(items instanceof Stream)) return pullForeign(items, runner)
    const pulls = items.#open(runner)
    return (items.#changes.length === 0 ? pulls : mapItems(pulls, items.#changes, runner)) as Pulls<T>
  }

  /**
   * Changes each item, to a value or to a source that is run before the next item is pulled.
   *
   * @example
   * orders.ofUser.all(1).map((order) => zip({ order, items: orders.items(order.id) }))
   */
  map<Next>(change: (item: T) => Next): Stream<ValueOf<Next>> {
    expectFunction('map', change)
    return new Stream(this.#open, [...this.#changes, change as Change])
  }

  [Symbol.asyncIterator](): AsyncIterator<T> {
    const enclosure = Enclosure.noticeNestedRun()
    return readValues(this, new StepRunner({ ...STANDALONE, writes: enclosure?.options.writes }), enclosure)
  }
}

/**
 * Runs sources one after another. Nothing starts after a failure.
 *
 * @example
 * concat(ids.map((id) => users.byId(id)))
 */
export function concat<Items extends Iterable<unknown> | AsyncIterable<unknown>>(
  sources: Items,
): Stream<ValueOf<ItemOf<Items>>> {
  expectIterable('concat', sources)
  if (sources instanceof Stream) return (sources as Stream<ItemOf<Items>>).map((item) => item)
  const own = constant(sources)
  return new Stream(
    (runner) => pullForeign(onBehalfOf(runner.options, own, undefined), runner),
    [(item) => item],
  )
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
export function readValues<T>(
  stream: Stream<T>,
  runner: StepRunner,
  enclosure: Enclosure | undefined,
): AsyncIterableIterator<T> {
  const pulls = Stream.open(stream, runner)
  enclosure?.readers.add(runner)
  return {
    async next() {
      const pulled = await pulls.next()
      if (pulled.done) enclosure?.readers.delete(runner)
      else enclosure?.addDegradations(pulled.value.degradations)
      return pulled.done ? pulled : { value: pulled.value.value }
    },
    async return() {
      enclosure?.readers.delete(runner)
      runner.close()
      await pulls.return()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]() {
      return this
    },
  }
}
