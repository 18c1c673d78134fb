import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { RequestContext } from '../upstream/client/request-context.js'
import type { Runtime } from './app/runtime.js'
import { documentedAs } from './openapi/add-to-document.js'
import { acceptJsonBodies, problemOfRequestError } from './request/json-body.js'
import { prefersStrict } from './request/negotiation.js'
import { preparedAs } from './request/before-hooks.js'
import { requestChecks } from './request/request-checks.js'
import { sendProblem, stateOf } from './request/request-state.js'
import { serveComposite } from './response/serve-composite.js'
import { serveStream } from './response/serve-stream.js'
import { Route } from './route.js'

const NESTED_RUN =
  "A route calls run() or loops over a stream itself, so those calls lack its caller's headers and deadline. " +
  'Return the source instead, joined with flatMap, zip or each; have a generator yield sources, and pass it to concat.'

/** Serves `routes` on `app`, which must be a context of its own and must track its requests. */
export function mountRoutes(
  app: FastifyInstance,
  routes: readonly Route[],
  { clients, telemetry }: Runtime,
): void {
  const { forwardHeaders, maxRequestBodyBytes, streamIdleTimeoutMs } = clients.settings
  const vary = ['accept', 'prefer', ...forwardHeaders].map(titleCase).join(', ')
  acceptJsonBodies(app)
  const errorHandler = (error: unknown, _: FastifyRequest, reply: FastifyReply) =>
    sendProblem(reply, problemOfRequestError(error, reply, maxRequestBodyBytes))
  app.setErrorHandler(errorHandler)

  for (const route of routes.map((route) => Route.definitionOf(route))) {
    const { method, path, hooks, kind } = route
    const label = app.prefix + path
    telemetry.metrics.addRoute(method, label)
    const serve =
      kind === 'composite'
        ? serveComposite(route, streamIdleTimeoutMs)
        : serveStream(route, streamIdleTimeoutMs)

    let hasWarned = false
    const onNestedRun = () => {
      if (!hasWarned) app.log.warn({ method, route: label }, NESTED_RUN)
      hasWarned = true
    }

    function handler(request: FastifyRequest, reply: FastifyReply): void {
      const state = stateOf(request)
      state.route = label
      const context = (state.context = new RequestContext(clients, request.headers, state.requestId))
      context.span = state.span
      context.onNestedRun = onNestedRun
      context.writes.isAnswered = state.isOver
      context.expectsWrites = method !== 'GET'
      context.strict = prefersStrict(request.headers.prefer)
      if (context.strict) reply.header('preference-applied', 'handling=strict')
      const earlier = reply.getHeader('vary')
      reply.header('vary', earlier ? `${String(earlier)}, ${vary}` : vary)
      serve(request, reply, state, context)
    }

    app.route({
      // Here too, since an error while a handler answers goes to the next one out, which may be the app's own.
      errorHandler,
      ...hooks,
      preValidation: [...[hooks?.preValidation ?? []].flat(), requestChecks(route)],
      method,
      url: path,
      config: { ...documentedAs(route), ...preparedAs(route) },
      bodyLimit: maxRequestBodyBytes,
      // Fastify answers HEAD by reading a stream to its end.
      exposeHeadRoute: kind === 'composite',
      handler,
    })
  }
}

function titleCase(header: string): string {
  return header.replace(/\b[a-z]/g, (letter) => letter.toUpperCase())
}
