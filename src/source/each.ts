import { describe, expectFunction, expectWholeNumber } from '../util/misuse.js'
import { checkKeys } from '../util/spelling.js'
import { joinMembers } from './members.js'
import { constant } from './runtime/constants.js'
import { Order } from './runtime/order.js'
import { failed, type Success } from './runtime/outcome.js'
import { Effect, type Plan } from './runtime/plan.js'
import type { Task } from './runtime/task.js'
import { forwarding, Source, type ValueOf } from './source.js'

export interface EachOptions {
  /** A bound on this list's items in progress, besides the one that all lists of a request share. */
  concurrency?: number
}

/**
 * Runs the source that `toSource` makes of each item, a bounded number at a time, and keeps their order.
 *
 * @example
 * orders.items(101).flatMap((items) => each(items, (item) => products.byId(item.productId)))
 */
export function each<Item, Result>(
  items: readonly Item[],
  toSource: (item: Item, index: number) => Result,
  options: EachOptions = {},
): Source<ValueOf<Result>[]> {
  const given: unknown = items
  if (!Array.isArray(given)) throw new TypeError(`each expects an array; received ${describe(items)}`)
  expectFunction('each', toSource)
  checkKeys('each()', options, ['concurrency'])
  const { concurrency } = options
  if (concurrency !== undefined) expectWholeNumber('The concurrency of each', concurrency)

  // Items that are sources have been given to the list, though they run later.
  for (const item of items) if (item instanceof Source) Source.planOf(item)
  const ownItems = constant(items)
  return forwarding(Effect.MayWrite, (task) => {
    // Kept by the request, so that `toSource` sees an item once however many selections reach the list.
    const { list, made } = task.scope.once(task.plan, () => ({
      list: ownItems(),
      made: [] as Plan<unknown>[],
    }))
    const planAt = (index: number) => (made[index] ??= Source.planOf(toSource(list[index]!, index)))
    runInOrder(task, list.length, planAt, concurrency ?? Infinity)
  })
}

function runInOrder<T>(
  task: Task<T[]>,
  count: number,
  planAt: (index: number) => Plan<unknown>,
  concurrency: number,
) {
  const parts = new Array<Success<unknown>>(count)
  const selection = task.selection?.ofItems()
  // A list may have other items, or another order, when the request is tried again.
  const order = count > 1 ? Order.Varies : Order.Fixed
  let started = 0
  let finished = 0
  let waiting = false

  // One item a turn: what the item starts is then counted before the next one asks for room.
  function advance() {
    if (finished === count) return task.settle({ ...joinMembers<T[]>(undefined, parts), isDefault: false })
    if (waiting || started === count || started - finished >= concurrency) return
    waiting = true
    task.scope.scheduler.whenRoom(startItem)
  }

  function startItem() {
    if (task.ended) return
    waiting = false
    const index = started++
    try {
      task.watch(
        planAt(index),
        (outcome) => {
          if (!outcome.ok) return task.settle(outcome)
          parts[index] = outcome
          finished++
          advance()
        },
        selection,
        order,
      )
      advance()
    } catch (error) {
      task.settle(failed(error))
    }
  }

  advance()
}
