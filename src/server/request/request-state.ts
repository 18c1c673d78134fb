import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Degradation } from '../../source/runtime/outcome.js'
import type { Metrics } from '../../telemetry/metrics.js'
import type { FieldReport, Report } from '../../telemetry/report.js'
import { logRequest } from '../../telemetry/request-log.js'
import type { Tracing } from '../../telemetry/tracing.js'
import type { Caller } from '../../upstream/client/request-context.js'
import { whenOver } from './when-over.js'
import { type Problem, PROBLEM_TYPE } from '../response/problem.js'

const VISIT = Symbol('visit')
const WELL_FORMED_ID = /^[\w.:@=+/-]{1,128}$/

type Visited = FastifyRequest & { [VISIT]: Visit | null }

/** One request, from its arrival until its answer has gone or its caller has. */
export class Visit implements Report {
  readonly requestId: string
  readonly began = performance.now()
  route: string | undefined = undefined
  fields: readonly FieldReport[] | undefined = undefined
  lines: { count: number; degradations: readonly Degradation[] } | undefined = undefined
  problem: Problem | undefined = undefined
  span: unknown = undefined
  caller: Caller | undefined = undefined
  /** Whatever is still running for this request. */
  work: { cancel(): void } | undefined = undefined
  isOver = false

  constructor(requestId: string) {
    this.requestId = requestId
  }
}

export interface Telemetry {
  readonly metrics: Metrics
  readonly tracing: Tracing | undefined
}

export function requestIdOf({ headers }: IncomingMessage): string {
  const given = headers['x-request-id']
  return typeof given === 'string' && WELL_FORMED_ID.test(given) ? given : randomUUID()
}

export function visitOf(request: FastifyRequest): Visit {
  return (request as Visited)[VISIT]!
}

/**
 * Gives each request of `app` a visit, which ends in one log line, its metrics and its span.
 * Returns the function that does so, for the requests that Fastify refuses before any hook.
 */
export function trackVisits(
  app: FastifyInstance,
  { metrics, tracing }: Telemetry,
  idOf: (request: FastifyRequest) => string,
) {
  const { log } = app

  function begin(request: FastifyRequest, reply: FastifyReply) {
    const visit = ((request as Visited)[VISIT] = new Visit(idOf(request)))
    const response = reply.raw
    visit.span = tracing?.startRequest(request.method, request.headers)
    metrics.inFlight++
    reply.header('x-request-id', visit.requestId)
    whenOver(request.raw, response, (isAnswered) => {
      visit.isOver = true
      visit.work?.cancel()
      visit.route ??= request.routeOptions.url
      metrics.inFlight--
      // 499 is nginx's word for a caller that left before the answer was complete.
      const status = isAnswered ? response.statusCode : 499
      const ms = performance.now() - visit.began
      metrics.countRequest(request.method, status, ms, visit)
      tracing?.endRequest(request.method, status, visit)
      logRequest(log, request, status, ms, visit)
    })
  }

  app.decorateRequest(VISIT, null)
  app.decorateRequest('upstreamHeaders', {
    getter(this: FastifyRequest) {
      return visitOf(this).caller?.upstreamHeaders ?? {}
    },
  })
  app.addHook('onRequest', (request, reply, done) => {
    begin(request, reply)
    done()
  })
  return begin
}

export function sendProblem(reply: FastifyReply, problem: Problem): void {
  // In a team's own app, a hook of theirs may refuse a request before its visit begins.
  const visit = visitOf(reply.request) as Visit | null
  if (visit) visit.problem = problem
  reply.code(problem.status).headers(problem.headers).header('cache-control', 'no-store').removeHeader('etag')
  void reply.type(PROBLEM_TYPE).send(JSON.stringify(problem.document(visit?.requestId ?? reply.request.id)))
}
