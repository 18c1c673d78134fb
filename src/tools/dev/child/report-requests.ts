import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { type RequestState, stateOf } from '../../../server/request/request-state.js'
import type { BraidProblem } from '../../../server/response/problem.js'
import type { OpenRecords } from '../../../source/runtime/open-records.js'
import type { CallTrace } from '../../trace.js'
import { faultOf } from '../fault.js'
import { tell } from './tell.js'

const OF_THE_PLAYGROUND = /^playground-/
const REPORT_MS = 100

/** Tells the playground how each of its requests is going, until the last call has ended. */
export function reportRequests(app: FastifyInstance, trace: CallTrace, unfinished: OpenRecords): void {
  const states = new WeakMap<IncomingMessage, RequestState>()
  const redirects = new WeakMap<IncomingMessage, string>()
  app.addHook('onSend', (request, reply, _payload, done) => {
    const location = reply.getHeader('location')
    if (location) redirects.set(request.raw, `${reply.statusCode} to ${String(location)}`)
    states.set(request.raw, stateOf(request))
    done()
  })

  app.server.prependListener('request', (request: IncomingMessage, response: ServerResponse) => {
    const requestId = String(request.headers['x-request-id'])
    if (!OF_THE_PLAYGROUND.test(requestId)) return
    const began = performance.now()
    let answeredMs: number | undefined

    function report(): void {
      const calls = trace.of(requestId).map((call) => ({
        ...call,
        startedAt: call.startedAt - began,
        endedAt: call.endedAt && call.endedAt - began,
      }))
      // A chain of writes may outlast the answer, and may pause between two steps with no call in flight.
      const isOver =
        answeredMs !== undefined &&
        calls.every(({ outcome }) => outcome) &&
        !unfinished.list().some((record) => record.requestId === requestId)
      const ms = isOver
        ? Math.max(answeredMs!, ...calls.map(({ endedAt }) => endedAt!))
        : performance.now() - began
      const problem = states.get(request)?.problem as BraidProblem | undefined
      const bug = problem?.isBug ? faultOf(problem.cause) : undefined
      tell({
        type: 'report',
        report: {
          requestId,
          ms,
          isOver,
          calls,
          guards: trace.guardsOf(requestId),
          warnings: trace.warningsOf(requestId),
          redirect: redirects.get(request),
          bug,
        },
      })
      if (isOver) clearInterval(timer)
    }
    const timer = setInterval(report, REPORT_MS)
    response.on('close', () => {
      answeredMs = performance.now() - began
      // After the calls that are no longer needed have been cancelled.
      setImmediate(report)
    })
  })
}
