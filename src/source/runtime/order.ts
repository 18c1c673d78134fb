import { Effect, type Plan } from './plan.js'

/**
 * Whether a task's place among its request's writes is the same on every try of that request, whatever answers first.
 * Only a write with a fixed place may use the caller's idempotency key as it is. Ordered, so they combine by `Math.max`.
 */
export const Order = {
  Fixed: 0,
  /** Fixed if it starts at once, but an earlier sibling may overtake whatever it starts later. */
  FixedAtStart: 1,
  Varies: 2,
} as const

/** The order of the member that comes after `plan` in a record or a tuple, given the order of `plan` itself. */
export function orderAfter(plan: Plan<unknown>, order: number): number {
  return plan.effect & Effect.MayWrite ? Order.FixedAtStart : order
}
