import { type Answer, UpstreamFailure } from '../../policy/call.js'
import { failed, success, NO_DEGRADATIONS } from '../../source/runtime/outcome.js'
import { Effect, plan } from '../../source/runtime/plan.js'
import { Source } from '../../source/source.js'
import { FULL_LOAD } from '../../source/runtime/task.js'
import { contextOf } from '../client/request-context.js'
import type { Client } from '../client/client.js'
import type { Invocation } from '../client/invocation.js'

/** The source that makes the call. The same read, made twice in a request, is made once. */
export function sourceOf<T>(invocation: Invocation, take: (answer: Answer, client: Client) => T): Source<T> {
  const { declaration, operation } = invocation
  const { isWrite } = operation

  return new Source(
    plan<T>(
      isWrite ? Effect.Writes : Effect.ReadOnly,
      (task) => {
        const { scope } = task
        const context = contextOf(scope)
        const client = context.clients.of(declaration)
        const batchSize = (client.settings.batch && operation.batch?.maxSize) || 1
        if (!task.admit(declaration.name, Math.ceil(FULL_LOAD / batchSize))) return

        const began = performance.now()
        const cancel = client.send(invocation, context, began, scope.deadlineAt, (result) => {
          task.stop = undefined
          if (isWrite) scope.forgetLookups()
          if (result instanceof UpstreamFailure) return task.settle(failed(result))
          if (result.headers) context.keepHeaders(declaration.name, result.headers)
          const { staleBecause: failure } = result
          task.settle(success(take(result, client), failure ? [{ kind: 'stale', failure }] : NO_DEGRADATIONS))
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
      const dropped = contextOf(task.scope).clients.of(invocation.declaration).invalidate(invocation)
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
