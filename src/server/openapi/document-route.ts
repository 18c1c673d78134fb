import type { FastifyContextConfig, FastifyInstance } from 'fastify'
import { conjunctionOf } from '../../schema/shape.js'
import { NDJSON } from '../request/negotiation.js'
import { describePaths } from '../request/selection.js'
import { type Definition, propertiesOf } from '../route.js'
import { type Publish, schemaPublisher } from './publish-schema.js'
import * as standard from './standard-schemas.js'

/** Gives the route config from which @fastify/swagger, if the app has it, describes a route. */
export function routeDocumenter(app: FastifyInstance): (route: Definition) => FastifyContextConfig {
  const publish = schemaPublisher(app)
  return (route) => {
    const { summary, description, tags, operationId = operationIdOf(route) } = route
    const schema = {
      summary,
      description,
      tags,
      operationId,
      ...inputsOf(route, publish),
      response: answersOf(route, publish),
    }
    return { swaggerTransform: ({ url }) => ({ url, schema }) }
  }
}

function inputsOf(route: Definition, publish: Publish) {
  const query = { ...propertiesOf(route.query) }
  const required = route.query?.required?.filter((name) => query[name]!.default === undefined)
  if (route.kind === 'composite') {
    const paths = describePaths(conjunctionOf(route.response).roots, '`')
    const description = `Returns only these paths, separated by commas, and calls only what they need: ${paths}.`
    Object.assign(query, { fields: { type: 'string', description } })
  }
  const own =
    route.method !== 'GET' ? standard.WRITE_HEADERS : route.kind === 'composite' && standard.READ_HEADERS
  return {
    ...(route.params && { params: publish({ ...route.params, $id: undefined }) }),
    querystring: publish({ type: 'object', properties: query, required, $defs: route.query?.$defs }),
    headers: { type: 'object', properties: { ...standard.REQUEST_HEADERS, ...own } },
    ...(route.body && { body: publish(route.body) }),
  }
}

function answersOf(route: Definition, publish: Publish) {
  const answers: Record<string, object> = {}
  const media = (schema: object) => ({ schema: publish(schema) })
  if (route.kind === 'stream') {
    const line = {
      anyOf: [
        { allOf: [publish(route.item), publish(standard.DEGRADED_LINE)] },
        publish(standard.ERROR_LINE),
      ],
    }
    answers[200] = {
      description: 'An item a line.',
      headers: standard.ANSWER_HEADERS,
      content: { [NDJSON]: { schema: line } },
    }
  } else {
    const isRead = route.method === 'GET'
    answers[route.status ?? 200] = {
      description: 'The answer. `X-Degraded-Sources` names any defaults in it.',
      headers: { ...standard.COMPOSITE_HEADERS, ...(isRead && standard.ETAG_HEADER) },
      content: { 'application/json': media(route.response), [NDJSON]: media(standard.PROGRESSIVE_LINE) },
    }
    if (isRead) answers[304] = { description: 'The answer has not changed.', type: 'null' }
  }
  for (const [status, { description, headers, onlyWithBody }] of Object.entries(standard.ERRORS)) {
    if (onlyWithBody && !route.body) continue
    const content = { 'application/problem+json': media(standard.PROBLEM) }
    answers[status] = { description, headers: { ...standard.ANSWER_HEADERS, ...headers }, content }
  }
  return answers
}

/** `GET /orders/:orderId/details` gives `getOrdersByOrderIdDetails`. */
function operationIdOf({ method, path }: Definition): string {
  const words = path.replaceAll(':', 'by/').match(/[a-z\d]+/gi) ?? []
  return method.toLowerCase() + words.map((word) => word[0]!.toUpperCase() + word.slice(1)).join('')
}
