import { expectFunction } from '../util/misuse.js'
import { checkKeys } from '../util/spelling.js'
import { Failure, type FailureKind } from './failure.js'
import { Problem } from './problem.js'
import { beginWrite } from './runtime/begin-write.js'
import { Enclosure } from './runtime/enclosure.js'
import type { Outcome } from './runtime/outcome.js'
import { Effect, plan, type Plan } from './runtime/plan.js'
import { FULL_LOAD } from './runtime/task.js'
import { Source } from './source.js'

export interface SourceOptions {
  /** Stands as `upstream` in problems and logs. */
  name?: string
  /** The kind of failure that a rejection means. Without one, a rejection that is not a `Failure` is a bug. */
  rejectsAs?: FailureKind | ((error: unknown) => FailureKind | undefined)
  /** It changes something, so it is neither skipped nor cancelled, and a problem lists it under `writes`. */
  write?: boolean
}

const OPTIONS: (keyof SourceOptions)[] = ['name', 'rejectsAs', 'write']

/** The failures which say that a write was not made. After any other, it may have been. */
const REFUSALS: readonly FailureKind[] = ['rejected', 'denied', 'not-found', 'circuit-open', 'overloaded']

/**
 * Makes a source of any async function. The signal fires when its result is no longer wanted.
 *
 * @example
 * source((signal) => readFile('notice.txt', { encoding: 'utf8', signal }), { rejectsAs: 'unavailable' })
 */
export function source<T>(
  work: (signal: AbortSignal) => T | PromiseLike<T>,
  options: SourceOptions = {},
): Source<T> {
  expectFunction('source', work)
  checkKeys('source()', options, OPTIONS)
  return new Source(asyncPlan(work, options, true))
}

/** `isCall` says that it counts against the request's limit on calls. */
export function asyncPlan<T>(
  work: (signal: AbortSignal) => T | PromiseLike<T>,
  { name, rejectsAs, write = false }: SourceOptions,
  isCall: boolean,
): Plan<T> {
  function classify(error: unknown): never {
    if (error instanceof Problem) throw error
    const kind = typeof rejectsAs === 'function' ? rejectsAs(error) : rejectsAs
    if (error instanceof Failure || !kind) throw error
    throw new Failure(kind, error instanceof Error ? error.message : kind, { upstream: name, cause: error })
  }

  return plan(write ? Effect.Writes : Effect.ReadOnly, (task) => {
    const endWrite = write ? beginWrite(task, name) : undefined
    if (write ? !endWrite : !task.admit(name, FULL_LOAD, isCall)) return
    const controller = new AbortController()
    const enclosure = new Enclosure(task.scope.options)
    task.stop = () => {
      controller.abort()
      enclosure.end(true)
    }
    const finish = (outcome: Outcome<T>) => {
      task.stop = undefined
      enclosure.end(false)
      task.settle(outcome)
    }
    const { signal } = controller
    const around = isCall ? task.scope.options.aroundSource : undefined
    const begin = () =>
      around ? (around(() => work(signal), { name, isWrite: write, signal }) as T) : work(signal)
    const result = new Promise<T>((resolve) => resolve(enclosure.surround(begin)))
    result.catch(classify).then(
      (value) => {
        endWrite?.('made')
        finish(enclosure.outcomeOf(value))
      },
      (error) => {
        endWrite?.(isRefusal(error) ? 'failed' : 'unknown')
        finish(enclosure.failureOf(error))
      },
    )
  })
}

function isRefusal(error: unknown): boolean {
  return error instanceof Problem
    ? error.status < 500
    : error instanceof Failure && REFUSALS.includes(error.kind)
}
