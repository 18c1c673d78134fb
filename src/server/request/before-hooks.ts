import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Definition } from '../route.js'
import { nestBrackets } from './brackets.js'
import type { Parameter } from './parameter.js'
import { queryOf } from './request-checks.js'

const ROUTE = Symbol('route')
const BRACKET = /\[|%5b/i

interface Prepared {
  readonly query: Parameter
  readonly hasBody: boolean
}

/** The route config that `prepareRequests` reads. */
export function preparedAs(route: Definition): object {
  return {
    [ROUTE]: {
      query: queryOf(route),
      hasBody: route.body !== undefined || route.kind === 'proxy',
    } satisfies Prepared,
  }
}

/** Must come before a team's hooks and parsers are added to `app`. */
export function prepareRequests(app: FastifyInstance): void {
  // Fastify's own would round a 64-bit id, and take text for a body.
  app.removeContentTypeParser(['application/json', 'text/plain'])
  app.addHook('onRequest', (request, _reply, done) => {
    if (BRACKET.test(request.url)) nestQuery(request)
    // Clients label even a request with no body: axios calls it a form. A parser might then fail on it.
    if (request.method !== 'GET' && isBodiless(request) && routeOf(request)?.hasBody === false) {
      delete request.raw.headers['content-type']
    }
    done()
  })
}

function routeOf(request: FastifyRequest): Prepared | undefined {
  return (request.routeOptions.config as { [ROUTE]?: Prepared })[ROUTE]
}

/** A hook that checks `query.accounts` must see what came as `accounts[]`. */
function nestQuery(request: FastifyRequest): void {
  const route = routeOf(request)
  try {
    if (route) request.query = nestBrackets(request.query as Record<string, unknown>, route.query)
  } catch {
    // The route's checks refuse it, once the hooks have had their say.
  }
}

function isBodiless({ headers, raw }: FastifyRequest): boolean {
  const length = headers['content-length']
  // In HTTP/2, a body needs neither header.
  return length === '0' || (raw.httpVersionMajor === 1 && !length && !headers['transfer-encoding'])
}
