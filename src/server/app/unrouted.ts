import type { FastifyInstance, FastifyRequest, HTTPMethods } from 'fastify'
import { Problem } from '../../source/problem.js'
import { BraidProblem } from '../response/problem.js'

const METHODS: HTTPMethods[] = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE']

/** 405 if other methods are served on the request's path, and else 404. */
export function unroutedProblem({ server, method, url }: FastifyRequest): Problem {
  const allowed = methodsAt(server, url)
  // A route may itself say that it has nothing there.
  if (allowed.length === 0 || allowed.includes(method)) {
    return new Problem(404, `No route answers ${method} on this path.`)
  }
  const allow = allowed.join(', ')
  return new BraidProblem(405, `This path takes ${allow}, not ${method}.`, { headers: { allow } })
}

/**
 * The URL with or without a slash at the end of its path, whichever a route has. Hooks then see the route's own
 * spelling, so a guard that compares paths holds; with Fastify's `ignoreTrailingSlash` it would not.
 */
export function withSlashOfRoute(app: FastifyInstance, method: string, url: string, mayAdd: boolean): string {
  const queryAt = url.indexOf('?')
  const end = queryAt < 0 ? url.length : queryAt
  const hasSlash = url[end - 1] === '/'
  if (hasSlash ? end === 1 : !mayAdd) return url
  const other = (hasSlash ? url.slice(0, end - 1) : `${url.slice(0, end)}/`) + url.slice(end)
  const [here, there] = [methodsAt(app, url), methodsAt(app, other)]
  const isBetter = there.includes(method) ? !here.includes(method) : here.length === 0
  return isBetter && there.length > 0 ? other : url
}

function methodsAt(app: FastifyInstance, url: string): HTTPMethods[] {
  return METHODS.filter((method) => {
    const params = app.findRoute({ method, url })?.params as Record<string, string> | undefined
    // The router takes `/users/` for `/users/:id`, with an empty id.
    const isEmpty = ([name, value]: [string, string]) => value === '' && name !== '*'
    return params !== undefined && !Object.entries(params).some(isEmpty)
  })
}
