import type { FastifySchemaCompiler } from 'fastify'
import type { JsonSchema, Subschema } from '../../schema/json-schema.js'
import { compileBodyShape, compileShape } from '../../schema/shape.js'
import { Problem, problemOf } from '../response/problem.js'
import { type Definition, propertiesOf } from '../route.js'

type Values = Record<string, unknown>
/** Gives the value to use, or throws a `Problem`. */
type Check = (input: unknown) => unknown

/** The route options that check and convert a request's path, query and body, whatever validator the app has. */
export function requestChecks({ params, query, body, kind, method }: Definition) {
  const checks: Record<string, Check | undefined> = {
    params: params && checkUrlPart('Path parameter', params),
    querystring: checkQuery(query ?? { type: 'object' }, kind === 'composite' ? ['fields'] : []),
    body: body && checkBody(body, method),
  }
  const validatorCompiler: FastifySchemaCompiler<unknown> = ({ httpPart }) => {
    const check = checks[httpPart!]!
    return (input) => {
      try {
        return { value: check(input) }
      } catch (error) {
        return { error: problemOf(error) }
      }
    }
  }
  // Fastify asks for a validator only where it finds a schema.
  const parts = Object.keys(checks).filter((part) => checks[part])
  return { validatorCompiler, schema: Object.fromEntries(parts.map((part) => [part, {}])) }
}

function checkUrlPart(label: string, schema: JsonSchema): Check {
  const shape = compileShape(schema, 'text')
  const ids = Object.entries(propertiesOf(schema)).flatMap(([name, member]) => (holdsIds(member) ? name : []))
  return (input) => {
    const values = shape.normalize(input) as Values
    if (!shape.passes(values)) {
      const repeated = Object.entries(propertiesOf(schema)).find(
        ([name, { type }]) => type !== 'array' && Array.isArray((input as Values)[name]),
      )
      throw new Problem(
        400,
        `${label} ${repeated ? `${repeated[0]} must be given once` : shape.explain(values, 'list')}.`,
      )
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

function checkQuery(schema: JsonSchema, reserved: string[]): Check {
  const check = checkUrlPart('Query parameter', schema)
  const known = new Set([...Object.keys(propertiesOf(schema)), ...reserved])
  const spellings = new Map([...known].map((name) => [looseName(name), name]))
  return (input) => {
    const query = input as Values
    for (const name in query) {
      // Ignoring `user_id` would answer about another user, and look right.
      const meant = known.has(name) ? undefined : spellings.get(looseName(name))
      if (meant) throw new Problem(400, `Query parameter ${name} is unknown; it is spelt ${meant}.`)
    }
    if (!reserved.some((name) => name in query)) return check(query)
    // Braid's own parameters are no part of the route's, which may be open to any name and be passed on.
    const values = check(
      Object.fromEntries(Object.entries(query).filter(([name]) => !reserved.includes(name))),
    )
    for (const name of reserved) Object.defineProperty(values, name, { value: query[name], writable: true })
    return values
  }
}

function checkBody(schema: JsonSchema, method: string): Check {
  const shape = compileBodyShape(schema, method)
  return (input) => {
    const value = shape.normalize(input)
    if (shape.passes(value)) return value
    if (input === undefined || input === null) throw new Problem(400, 'This route needs a JSON body.')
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

function looseName(name: string): string {
  return name.toLowerCase().replace(/[-_]|\[\]$/g, '')
}
