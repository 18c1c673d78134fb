import { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { stringifyJson } from '../../schema/json.js'
import { compileShape, conform } from '../../schema/shape.js'
import { Failure, groupFailures } from '../../source/failure.js'
import { onBehalfOf } from '../../source/runtime/constants.js'
import {
  type Degradation,
  mainDegradation,
  mergeDegradations,
  type Success,
  NO_DEGRADATIONS,
} from '../../source/runtime/outcome.js'
import { StepRunner } from '../../source/stream/step-runner.js'
import { expectIterable, Stream } from '../../source/stream/stream.js'
import { ITEMS_PER_TURN } from '../../source/stream/to-array.js'
import type { RequestContext } from '../../upstream/client/request-context.js'
import { isRecord } from '../../util/is-record.js'
import { expectNoPromise } from '../../util/misuse.js'
import { sendProblem, type RequestState } from '../request/request-state.js'
import type { Definition } from '../route.js'
import { ITEM } from './dto.js'
import { refuseOnlyDefaults } from './gather.js'
import { errorLine, sendLines } from './ndjson.js'
import { problemOf } from './problem.js'

export function serveStream(route: Definition & { kind: 'stream' }, idleMs: number) {
  const shape = compileShape(route.item)

  function lineOf({ value, degradations, isDefault }: Success<unknown>): string {
    const problem = isDefault && refuseOnlyDefaults(degradations)
    if (problem) throw problem
    const item = conform(shape, value, 'An item of the stream')
    if (degradations.length === 0) return `${stringifyJson(item)}\n`
    // The headers have gone, so the line itself says what it lacks.
    return `${stringifyJson({ ...(isRecord(item) ? item : { value: item }), degraded: kindsByField(degradations) })}\n`
  }

  async function* linesOf(
    request: FastifyRequest,
    state: RequestState,
    context: RequestContext,
    runner: StepRunner,
  ): AsyncGenerator<string, void> {
    const progress = (state.lines = { count: 0, degradations: NO_DEGRADATIONS })
    try {
      const items = onBehalfOf(
        context,
        (request) => context.build(route, request),
        request,
      ) as AsyncIterable<unknown>
      expectNoPromise('A stream route', items)
      expectIterable('A stream route', items)
      for await (const item of Stream.open(items, runner)) {
        const line = lineOf(item)
        progress.degradations = mergeDegradations(progress.degradations, item.degradations)
        if (++progress.count % ITEMS_PER_TURN === 0) await setImmediate()
        yield line
      }
    } catch (caught) {
      if (!state.isOver) await new Promise<void>((resolve) => context.writes.afterGrace(resolve))
      const isUnnamed = caught instanceof Failure && caught.failures.length === 0
      const error = isUnnamed ? groupFailures([{ field: ITEM, failure: caught }]) : caught
      if (progress.count === 0) throw error
      if (!state.isOver) yield errorLine(state, error)
    }
  }

  return (request: FastifyRequest, reply: FastifyReply, state: RequestState, context: RequestContext) => {
    if (state.isOver) return
    const runner = new StepRunner(context)
    const lines = linesOf(request, state, context, runner)
    state.work = {
      cancel() {
        runner.close()
        lines.return().catch(() => {})
      },
    }
    // The status waits for the first line, so that a stream which cannot start is an ordinary error.
    lines.next().then(
      (first) => {
        if (state.isOver) return
        const body = Readable.from(lines, { highWaterMark: 1 })
        if (!first.done) body.unshift(first.value)
        sendLines(
          reply.header('server-timing', `first;dur=${(performance.now() - state.began).toFixed(1)}`),
          body,
          idleMs,
        )
      },
      (error) => state.isOver || sendProblem(reply, problemOf(error)),
    )
  }
}

function kindsByField(degradations: readonly Degradation[]): Record<string, string> {
  const kindOf = (field: string | undefined) =>
    mainDegradation(degradations.filter((other) => other.field === field))!.kind
  return Object.fromEntries(degradations.map(({ field }) => [field ?? ITEM, kindOf(field)]))
}
