import type { FastifyContextConfig, FastifyInstance } from 'fastify'
import { type JsonSchema, mapSchema } from '../../schema/json-schema.js'
import { NDJSON } from '../request/negotiation.js'
import { type Definition, propertiesOf } from '../route.js'
import { pathsOf } from '../request/selection.js'
import * as standard from './standard-schemas.js'

type Publish = (schema: object) => JsonSchema

/** Gives the route config from which @fastify/swagger, if the app has it, describes a route. */
export function routeDocumenter(app: FastifyInstance): (route: Definition) => FastifyContextConfig {
  // A schema with an `$id` becomes a named component. A different one under a name that is taken stays in place.
  const publish: Publish = (root) =>
    mapSchema(root, (schema) => {
      const { $id, $ref } = schema
      if ($ref) return { $ref: `${$ref}#` }
      if (Array.isArray(schema.items)) {
        Object.assign(schema, { prefixItems: schema.items, items: false, additionalItems: undefined })
      }
      const plain = JSON.parse(JSON.stringify(schema)) as JsonSchema
      if (!$id) return plain
      if (!app.getSchema($id)) app.addSchema(plain)
      return JSON.stringify(app.getSchema($id)) === JSON.stringify(plain)
        ? { $ref: `${$id}#` }
        : { ...plain, $id: undefined }
    })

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
    const paths = pathsOf(route.response).map((path) => `\`${path}\``)
    const description = `Returns only these paths, separated by commas, and calls only what they need: ${paths.join(', ')}.`
    Object.assign(query, { fields: { type: 'string', description } })
  }
  const own =
    route.method !== 'GET' ? standard.WRITE_HEADERS : route.kind === 'composite' && standard.READ_HEADERS
  return {
    ...(route.params && { params: publish({ ...route.params, $id: undefined }) }),
    querystring: publish({ type: 'object', properties: query, required }),
    headers: { type: 'object', properties: { ...standard.REQUEST_HEADERS, ...own } },
    ...(route.body && { body: publish(route.body) }),
  }
}

function answersOf(route: Definition, publish: Publish) {
  const answers: Record<string, object> = {}
  const media = (schema: object) => ({ schema: publish(schema) })
  if (route.kind === 'stream') {
    const line = { anyOf: [{ allOf: [route.item, standard.DEGRADED_LINE] }, standard.ERROR_LINE] }
    answers[200] = {
      description: 'An item a line.',
      headers: standard.ANSWER_HEADERS,
      content: { [NDJSON]: media(line) },
    }
  } else {
    const isRead = route.method === 'GET'
    answers[route.status ?? 200] = {
      description: 'The answer, whole or with the defaults that `X-Degraded-Sources` names.',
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
