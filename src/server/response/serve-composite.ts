import { PassThrough } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { stringifyJson } from '../../schema/json.js'
import { mainDegradation, type Outcome } from '../../source/runtime/outcome.js'
import { Scope } from '../../source/runtime/scope.js'
import type { RequestContext } from '../../upstream/client/request-context.js'
import { atEndOfTurn } from '../../util/turn.js'
import { JSON_TYPE, prefersNdjson } from '../request/negotiation.js'
import { sendProblem, type RequestState } from '../request/request-state.js'
import { compileSelectionParser } from '../request/selection.js'
import type { Definition } from '../route.js'
import { degradedSources, entityTag, matchesTag, serverTiming } from './answer-headers.js'
import { compileDto } from './dto.js'
import { type Field, gather } from './gather.js'
import { errorLine, sendLines } from './ndjson.js'
import { problemOf } from './problem.js'

type Composite = Definition & { kind: 'composite' }

/** Turns settled fields into an answer. */
interface Writer {
  onField: ((field: Field) => void) | undefined
  onEnd(outcome: Outcome<void>): void
}

export function serveComposite(route: Composite, streamIdleMs: number) {
  const dto = compileDto(route.response)
  const parseSelection = compileSelectionParser(dto.schema)

  return (request: FastifyRequest, reply: FastifyReply, state: RequestState, context: RequestContext) => {
    const { fields: paths } = request.query as { fields?: string | string[] }
    // Hooks may read or change it, but the route's function may pass its whole query on.
    if (paths !== undefined) Object.defineProperty(request.query, 'fields', { enumerable: false })
    const chosen = paths === undefined ? undefined : parseSelection(paths)
    const fields: Field[] = []
    state.fields = fields
    const writer = prefersNdjson(request.headers.accept)
      ? progressiveWriter(route, reply, state, fields, streamIdleMs)
      : jsonWriter(route, reply, fields)
    const options = { dto, chosen, began: state.began, fields, onField: writer.onField }
    const scope = new Scope(context)
    const answer = (outcome: Outcome<void>) => {
      try {
        if (!state.isOver) writer.onEnd(outcome)
      } catch (error) {
        sendProblem(reply, problemOf(error))
      }
    }
    const onOutcome = (outcome: Outcome<void>) => {
      const answerSoon = () => atEndOfTurn(() => scope.within(answer, outcome))
      if (outcome.ok) answerSoon()
      else context.writes.afterGrace(answerSoon)
    }
    atEndOfTurn(() => {
      // A write that was asked for is made, even if its caller has not waited.
      if (state.isOver && !context.expectsWrites) return
      state.work = scope.runRoot((root) => gather(root, context.build(route, request), options), onOutcome)
      if (state.isOver) state.work.cancel()
    })
  }
}

function jsonWriter(route: Composite, reply: FastifyReply, fields: Field[]): Writer {
  return {
    onField: undefined,
    onEnd: (outcome) =>
      outcome.ok ? sendJson(route, reply, fields) : sendFailure(reply, fields, outcome.error),
  }
}

function sendJson(
  { method, status = 200, cacheControl }: Composite,
  reply: FastifyReply,
  fields: Field[],
): void {
  const answer: Record<string, unknown> = {}
  for (const { name, shown } of fields) answer[name] = shown
  const body = stringifyJson(answer)
  const degraded = degradedSources(fields)
  reply.header('server-timing', serverTiming(fields))
  if (degraded) reply.header('x-degraded-sources', degraded)
  // A default must not be kept, nor confirmed by a 304.
  const isCacheable = !degraded && method === 'GET'
  reply.header('cache-control', isCacheable ? (cacheControl ?? 'private, no-cache') : 'no-store')
  if (isCacheable) {
    const tag = entityTag(body)
    reply.header('etag', tag)
    if (matchesTag(reply.request.headers['if-none-match'], tag)) return void reply.code(304).send()
  }
  void reply.code(status).header('content-type', JSON_TYPE).send(body)
}

function sendFailure(reply: FastifyReply, fields: Field[], error: unknown): void {
  if (fields.length > 0) reply.header('server-timing', serverTiming(fields))
  sendProblem(reply, problemOf(error))
}

function progressiveWriter(
  route: Composite,
  reply: FastifyReply,
  state: RequestState,
  fields: Field[],
  idleMs: number,
): Writer {
  const lines = new PassThrough()
  let phase: 'waiting' | 'streaming' | 'refused' = 'waiting'

  function begin() {
    if (phase !== 'waiting') return
    phase = 'streaming'
    sendLines(reply.code(route.status ?? 200).header('server-timing', serverTiming(fields)), lines, idleMs)
  }

  return {
    onField({ name, shown, outcome }) {
      const degraded = outcome?.ok ? mainDegradation(outcome.degradations)?.kind : undefined
      if (shown === undefined && !degraded) return
      lines.write(`${stringifyJson({ field: name, value: shown, degraded })}\n`)
      // A moment later, so that a failure which is already on its way still gets its own status.
      queueMicrotask(begin)
    },
    onEnd(outcome) {
      if (!outcome.ok && phase === 'waiting') {
        phase = 'refused'
        return sendFailure(reply, fields, outcome.error)
      }
      lines.end(outcome.ok ? '{"done":true}\n' : errorLine(state, outcome.error))
      begin()
    },
  }
}
