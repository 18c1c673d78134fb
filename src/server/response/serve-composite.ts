import { PassThrough } from 'node:stream'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { stringifyJson } from '../../schema/json.js'
import { mainDegradation, type Outcome } from '../../source/runtime/outcome.js'
import { Scope } from '../../source/runtime/scope.js'
import { atEndOfTurn } from '../../util/turn.js'
import type { Caller } from '../../upstream/client/request-context.js'
import { degradedSources, entityTag, matchesTag, serverTiming } from './answer-headers.js'
import { compileDto, type Field, gather } from './gather.js'
import { errorLine, sendLines } from './ndjson.js'
import { JSON_TYPE, prefersNdjson } from '../request/negotiation.js'
import { problemOf } from './problem.js'
import type { Definition } from '../route.js'
import { parseSelection, pathsOf } from '../request/selection.js'
import { sendProblem, type Visit } from '../request/request-state.js'

type Composite = Definition & { kind: 'composite' }

/** Turns settled fields into an answer. */
interface Writer {
  onField: ((field: Field) => void) | undefined
  onEnd(outcome: Outcome<void>): void
}

export function serveComposite(route: Composite, streamIdleMs: number) {
  const dto = compileDto(route.response)
  const validPaths = new Set(pathsOf(route.response))

  return (request: FastifyRequest, reply: FastifyReply, visit: Visit, caller: Caller) => {
    const { fields: chosen } = request.query as { fields?: string | string[] }
    const selection = chosen === undefined ? undefined : parseSelection(chosen, validPaths)
    const fields: Field[] = []
    visit.fields = fields
    const writer = prefersNdjson(request.headers.accept)
      ? progressiveWriter(route, reply, visit, fields, streamIdleMs)
      : wholeWriter(route, reply, fields)
    const root = gather(() => route.build(request), {
      dto,
      selection,
      began: visit.began,
      fields,
      onField: writer.onField,
    })
    const scope = new Scope(caller)
    const answer = (outcome: Outcome<void>) => {
      try {
        if (!visit.isOver) writer.onEnd(outcome)
      } catch (error) {
        sendProblem(reply, problemOf(error))
      }
    }
    atEndOfTurn(() => {
      // A write that was asked for is made, even if its caller has not waited.
      if (visit.isOver && !caller.expectsWrites) return
      visit.work = scope.run(root, (outcome) => atEndOfTurn(() => scope.within(answer, outcome)))
      if (visit.isOver) visit.work.cancel()
    })
  }
}

function wholeWriter(route: Composite, reply: FastifyReply, fields: Field[]): Writer {
  return {
    onField: undefined,
    onEnd: (outcome) =>
      outcome.ok ? sendWhole(route, reply, fields) : sendFailure(reply, fields, outcome.error),
  }
}

function sendWhole(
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
  visit: Visit,
  fields: Field[],
  idleMs: number,
): Writer {
  const lines = new PassThrough()
  let state: 'waiting' | 'streaming' | 'refused' = 'waiting'

  function begin() {
    if (state !== 'waiting') return
    state = 'streaming'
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
      if (!outcome.ok && state === 'waiting') {
        state = 'refused'
        return sendFailure(reply, fields, outcome.error)
      }
      lines.end(outcome.ok ? '{"done":true}\n' : errorLine(visit, outcome.error))
      begin()
    },
  }
}
