import { Failure, type FailureKind } from './failure.js'
import { expectFunction } from '../util/misuse.js'
import { failed, type Outcome, success } from './runtime/outcome.js'
import { Effect, plan } from './runtime/plan.js'
import { Source } from './source.js'

export interface SourceOptions {
  /** Stands as `upstream` in problems and logs. */
  name?: string
  /** The kind of failure that a rejection means. Without one, a rejection that is not a `Failure` is a bug. */
  rejectsAs?: FailureKind | ((error: unknown) => FailureKind | undefined)
  /** It changes something, so it is neither skipped nor cancelled. */
  write?: boolean
}

/** Makes a source of any async function. The signal fires when its result is no longer wanted. */
export function source<T>(
  work: (signal: AbortSignal) => T | PromiseLike<T>,
  { name, rejectsAs, write = false }: SourceOptions = {},
): Source<T> {
  expectFunction('source', work)

  function classify(error: unknown): never {
    const kind = typeof rejectsAs === 'function' ? rejectsAs(error) : rejectsAs
    if (error instanceof Failure || !kind) throw error
    throw new Failure(kind, error instanceof Error ? error.message : kind, { upstream: name, cause: error })
  }

  return new Source(
    plan(write ? Effect.Writes : Effect.ReadOnly, (task) => {
      if (!task.admit(name)) return
      const controller = new AbortController()
      task.stop = () => controller.abort()
      const finish = (outcome: Outcome<T>) => {
        task.stop = undefined
        if (write) task.scope.forgetLookups()
        task.settle(outcome)
      }
      new Promise<T>((resolve) => resolve(work(controller.signal))).catch(classify).then(
        (value) => finish(success(value)),
        (error) => finish(failed(error)),
      )
    }),
  )
}
