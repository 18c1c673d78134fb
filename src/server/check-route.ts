import { type JsonSchema, propertiesOf } from '../schema/json-schema.js'
import { conjunctionOf } from '../schema/shape.js'
import { isRecord } from '../util/is-record.js'
import { declaring, describe, expectFunction } from '../util/misuse.js'
import { checkKeys } from '../util/spelling.js'
import { pathParametersOf } from './route-path.js'

const SCHEMAS = ['params', 'query', 'body', 'response', 'item'] as const
const KEYS = [
  ...['method', 'path', 'params', 'query', 'queryStyle', 'body', 'hooks'],
  ...['operationId', 'summary', 'description', 'tags'],
]
const OWN_KEYS = { composite: ['response', 'status', 'cacheControl'], stream: ['item'] }
const HOOKS = [
  ...['onRequest', 'preParsing', 'preValidation', 'preHandler', 'onSend'],
  ...['onResponse', 'onError', 'onTimeout', 'onRequestAbort'],
]

type Spec = Partial<Record<(typeof SCHEMAS)[number], JsonSchema>> & {
  method?: string
  path: string
  queryStyle?: object
  hooks?: object
}

/** Refuses a route that cannot work as it is written, so that it stops the start and not a request. */
export function checkRoute(kind: 'composite' | 'stream', spec: Spec, build: unknown): void {
  const { method = 'GET', path, params, query, queryStyle = {}, hooks } = spec
  const owner = typeof path === 'string' ? `Route ${path}` : 'A route'
  const refuse = (why: string) => new TypeError(`${owner}: ${why}`)
  // It is likely a guard, which must not be ignored.
  const misplaced = HOOKS.find((hook) => hook in spec)
  if (misplaced) throw refuse(`${misplaced} belongs within hooks`)
  const keys = [...KEYS, ...OWN_KEYS[kind]]
  checkKeys(owner, spec, keys)
  if (hooks && !isRecord(hooks)) throw refuse(`hooks reads like { onRequest }; received ${describe(hooks)}`)
  checkKeys(`${owner}: hooks`, hooks ?? {}, HOOKS)
  if (typeof path !== 'string' || !path.startsWith('/') || /\/\{\w+\}/.test(path)) {
    throw new TypeError(`A route's path reads like /orders/:orderId; received ${describe(path)}`)
  }
  expectFunction(owner, build)

  const inPath = pathParametersOf(path).filter((name) => name !== '*')
  const declared = Object.keys(propertiesOf(params)).filter((name) => name !== '*')
  const unmatched = [...inPath, ...declared].find((name) => inPath.includes(name) !== declared.includes(name))
  if (unmatched) throw refuse(`${unmatched} must be both in the path and in params`)
  if (spec.body && method === 'GET') throw refuse('a body needs a method other than GET')
  for (const [name, style] of Object.entries(queryStyle)) {
    if (!(name in propertiesOf(query))) {
      throw refuse(`queryStyle names ${name}, which the query does not declare`)
    }
    if (style !== 'repeat') {
      throw refuse(`the style of ${name} can only be "repeat"; received ${describe(style)}`)
    }
  }
  if (kind === 'stream') {
    if (!spec.item) throw refuse('item must be a schema')
  } else {
    if (!spec.response?.properties) throw refuse('response must be a Type.Object')
    if ('fields' in propertiesOf(query)) {
      throw refuse('the query parameter fields is taken, for choosing fields')
    }
  }
  for (const part of SCHEMAS) {
    const schema = keys.includes(part) && spec[part]
    if (schema) declaring(`${owner}, ${part}`, () => conjunctionOf(schema))
  }
}
