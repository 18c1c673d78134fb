import { Failure } from './failure.js'
import { failed, mainDegradation, type Outcome, success } from './runtime/outcome.js'
import { Effect, plan, type Plan } from './runtime/plan.js'
import type { Tag } from './runtime/tag.js'
import type { Task } from './runtime/task.js'
import { Source } from './source.js'
import type { Returned } from './steps/types.js'
import { asSource } from './zip.js'

/** What a guard decides by. Only `true` lets the caller in. */
export type Check = boolean | Source<boolean>

/**
 * Starts `value` only once `check` has given `true`. On `false` it fails as `denied`.
 *
 * @example
 * const salary = guard(isManager, hr.salary(id)).orElse(null, 'denied')
 */
export function guard<T = void>(check: Check, value?: T): Source<Returned<T>> {
  if (typeof value === 'function') {
    throw new TypeError(
      'guard takes the source itself, and no function: a source does not start when it is made',
    )
  }
  const guarded = asSource(value)
  const verdict = verdictOn(check, 'guard')
  // The value's own effect, so that `?fields=` skips a guarded read, and never a guarded write.
  const own = Source.planOf(guarded).effect
  const effect = verdict.effect | own | (own && Effect.MayWrite)
  const chained = Source.planOf(new Source(verdict).flatMap(() => guarded))
  return new Source({ ...chained, effect } as Plan<Returned<T>>)
}

/** Succeeds only if `check` gives a `true` that rests on real data. */
export function verdictOn(check: unknown, kind: Tag['kind']): Plan<void> {
  if (check instanceof Promise) {
    check.catch(() => {})
    throw new TypeError(
      'A guard cannot take a promise; await it first, or wrap async work as steps() or source()',
    )
  }
  const input = Source.planOf(check)
  return plan(input.effect, (task) => {
    const tag = task.tagAs(kind)
    task.watch(input, (outcome) => {
      const judged = judge(outcome, task, tag)
      task.scope.options.inspector?.judged?.(tag, judged)
      task.settle(judged)
    })
  })
}

function judge(outcome: Outcome<unknown>, { scope }: Task<void>, tag: Tag): Outcome<void> {
  if (!outcome.ok) return outcome
  const { value, degradations } = outcome
  if (typeof value !== 'boolean') {
    // Not the value itself, which may be a secret.
    const given = value === null || value === undefined ? String(value) : `a value of type ${typeof value}`
    throw new TypeError(`A guard's check must give true or false; it gave ${given}`)
  }
  const passes = scope.options.inspector?.verdict?.(tag, value) ?? value
  if (!passes) return failed(new Failure('denied', 'the check of a guard gave false'), degradations)
  const covered = mainDegradation(degradations)
  return covered ? failed(covered.failure, degradations) : success(undefined)
}
