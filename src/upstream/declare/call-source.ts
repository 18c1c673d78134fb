import { type Answer, type Operation, UpstreamFailure } from '../../policy/policy.js'
import { failed, success, WHOLE } from '../../source/runtime/outcome.js'
import { Effect, plan } from '../../source/runtime/plan.js'
import { Source } from '../../source/source.js'
import { FULL_LOAD } from '../../source/runtime/task.js'
import { callerOf } from '../client/request-context.js'
import type { Client } from '../client/client.js'
import type { Declaration } from './upstream.js'

/** An operation with its arguments, before any request needs it. */
export interface Invocation {
  readonly declaration: Declaration
  readonly operation: Operation
  readonly path: string
  /** The path starts at the origin's root, not at the base URL. */
  readonly isAbsolute: boolean
  /** The upstream, operation and path, as one string that is hashed once for all who look it up. */
  readonly resource: string
  readonly id: string | undefined
  readonly body: string | undefined
  readonly headers: Readonly<Record<string, string>> | undefined
}

/** The source that makes the call. The same read, made twice in a request, is made once. */
export function sourceOf<T>(invocation: Invocation, take: (answer: Answer, client: Client) => T): Source<T> {
  const { declaration, operation } = invocation
  const { isWrite } = operation

  return new Source(
    plan<T>(
      isWrite ? Effect.Writes : Effect.Reads,
      (task) => {
        const { scope } = task
        const caller = callerOf(scope)
        const client = caller.clients.of(declaration)
        const batchSize = (client.settings.batch && operation.batch?.maxSize) || 1
        if (!task.admit(declaration.name, Math.ceil(FULL_LOAD / batchSize))) return

        const began = performance.now()
        const cancel = client.send(invocation, caller, began, scope.deadlineAt, (result) => {
          task.stop = undefined
          if (isWrite) scope.forgetLookups()
          if (result instanceof UpstreamFailure) return task.settle(failed(result))
          if (result.headers) caller.keepHeaders(declaration.name, result.headers)
          const { staleBecause: failure } = result
          task.settle(success(take(result, client), failure ? [{ kind: 'stale', failure }] : WHOLE))
        })
        if (isWrite || task.ended) return
        // A call that began near the end of a deadline is not to blame for missing it.
        task.stop = (expiredMs) =>
          cancel(expiredMs !== undefined && performance.now() - began >= expiredMs / 2)
      },
      false,
      isWrite ? undefined : lookupKey(invocation),
    ),
  )
}

export function invalidationOf(invocation: Invocation): Source<void> {
  return new Source(
    plan<void>(Effect.Writes, (task) => {
      // Begun before asking for admission: even a request that is out of time must not leave old data cached.
      const dropped = callerOf(task.scope).clients.of(invocation.declaration).invalidate(invocation)
      task.scope.forgetLookups()
      if (task.admit(invocation.declaration.name)) void dropped.then(() => task.settle(success(undefined)))
    }),
  )
}

function lookupKey({ resource, body, headers }: Invocation): string {
  return body === undefined && headers === undefined
    ? resource
    : `${resource} ${JSON.stringify([body, headers])}`
}
