import type { FastifyRequest, preValidationHookHandler } from 'fastify'
import { SchemaNode } from '../../schema/node.js'
import { compileBodyShape, compileShape } from '../../schema/shape.js'
import { isRecord } from '../../util/is-record.js'
import { Problem, problemOf } from '../response/problem.js'
import { type JsonSchema, propertiesOf, type Subschema } from '../../schema/json-schema.js'
import type { Definition } from '../route.js'
import { pairsOf, splitAtCommas } from './commas.js'
import { Parameter } from './parameter.js'
import { ParameterReader } from './read-parameters.js'

type Values = Record<string, unknown>

const FORMS = /^(application\/x-www-form-urlencoded|multipart\/form-data)\s*(;|$)/i
const NO_QUERY = { type: 'object' }
const FIELDS = { properties: { fields: { type: 'array', items: { type: 'string' } } } }

/**
 * The hook that checks and converts a request's path, query and body, whatever validator the app has.
 * It is not a validator itself, since one of those sees neither the URL as it was written nor the content type.
 */
export function requestChecks(route: Definition): preValidationHookHandler {
  const checkParams = route.params && checkUrlPart('Path parameter', route.params)
  const checkQuery = compileQuery(route)
  const checkBody = route.body && compileBody(route.body, route.method)
  return (request, _reply, done) => {
    try {
      if (checkParams) request.params = checkParams(request.params as Values)
      if (checkBody) request.body = checkBody(request)
      request.query = checkQuery(request)
    } catch (error) {
      return done(problemOf(error))
    }
    done()
  }
}

function checkUrlPart(label: string, schema: JsonSchema) {
  const shape = compileShape(schema, 'text')
  const root = Parameter.anyOf([SchemaNode.root(schema)])
  const ids = Object.entries(propertiesOf(schema)).flatMap(([name, member]) => (holdsIds(member) ? name : []))
  return (input: Values): Values => {
    const values = shape.normalize(input) as Values
    if (!shape.passes(values)) {
      throw new Problem(400, `${label} ${misshapen(input, root) ?? shape.explain(values, 'list')}.`)
    }
    for (const name of ids) {
      const value = values[name]
      if (Array.isArray(value) ? value.some(isDots) : isDots(value)) {
        throw new Problem(400, `${label} ${name} cannot be . or ..`)
      }
    }
    return values
  }
}

/** Says how to write a parameter that came in the wrong form. The schema's own complaint would only name a type. */
function misshapen(values: Values, root: Parameter): string | undefined {
  for (const name of root.names) {
    const { takesList, takesRecord, takesScalar } = root.member(name)
    const value = values[name]
    if (Array.isArray(value) && !takesList && !takesRecord) {
      return `${name} must be given once${value.length < 2 ? ', with no brackets' : ''}`
    }
    if (isRecord(value) && !takesList && !takesRecord) return `${name} takes no brackets`
    if (
      value !== undefined &&
      value !== null &&
      !isRecord(value) &&
      takesRecord &&
      !takesList &&
      !takesScalar
    ) {
      return `${name} must be an object, written as ${name}[member]=value`
    }
  }
  return undefined
}

/** The route's own parameters, and Braid's. */
export function queryOf({ query = NO_QUERY, kind }: Definition): Parameter {
  return Parameter.anyOf(
    [query, ...(kind === 'composite' ? [FIELDS] : [])].map((schema) => SchemaNode.root(schema)),
  )
}

function compileQuery(route: Definition) {
  const { query = NO_QUERY, queryStyle, kind } = route
  const label = 'Query parameter'
  const check = checkUrlPart(label, query)
  const root = queryOf(route)
  const reader = new ParameterReader(label, root)
  const unsplit = new Set([...Object.keys(queryStyle ?? {}), ...(kind === 'composite' ? ['fields'] : [])])

  const flags = [...root.names].filter(
    (name) => root.member(name).takesBoolean && !root.member(name).takesNull,
  )

  return ({ query, url }: FastifyRequest): Values => {
    // To some, `?archived` is true, and qs writes null that way.
    const bare = flags.find(
      (name) =>
        (query as Values)[name] === '' &&
        pairsOf(url).some(({ key, text }) => key === name && text === undefined),
    )
    if (bare) throw new Problem(400, `${label} ${bare} needs a value, such as ${bare}=true.`)
    const split = splitAtCommas(url)
    const values = reader.read(query as Values, (name) => (unsplit.has(name) ? undefined : split))
    if (kind !== 'composite' || values.fields === undefined) return check(values)
    const { fields, ...own } = values
    if (!Array.isArray(fields) || !fields.every((path) => typeof path === 'string')) {
      throw new Problem(400, `${label} fields must be paths, separated by commas.`)
    }
    const value = fields.length > 1 ? fields : (fields[0] ?? '')
    return Object.assign(check(own), { fields: value })
  }
}

function compileBody(schema: JsonSchema, method: string) {
  const asJson = compileBodyShape(schema, method)
  const asForm = compileBodyShape(schema, method, 'text')
  const reader = new ParameterReader('Form field', Parameter.anyOf([SchemaNode.root(schema)]))

  return ({ body = null, headers }: FastifyRequest): unknown => {
    const isForm = isRecord(body) && FORMS.test(headers['content-type'] ?? '')
    const shape = isForm ? asForm : asJson
    const value = shape.normalize(isForm ? reader.read(body, () => undefined) : body)
    if (shape.passes(value)) return value
    if (body === null) throw new Problem(400, 'This route needs a JSON body.')
    throw new Problem(400, `The request body does not fit: ${shape.explain(value, 'it')}.`)
  }
}

function holdsIds(schema: Subschema): boolean {
  if (typeof schema === 'boolean') return false
  return schema.anyOf?.[0]?.format === 'int64' || [schema.items ?? []].flat().some(holdsIds)
}

function isDots(value: unknown): boolean {
  return value === '.' || value === '..'
}
