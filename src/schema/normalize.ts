import { deepCopy } from '../util/copy.js'
import { compileCheck } from './check.js'
import { isRecord } from '../util/is-record.js'
import { compileCopier, type Normalize } from './copier.js'
import { exactNumber } from './json.js'
import { alternativesOf, type JsonSchema } from './json-schema.js'

/** In `text` (a URL's path or query) every value arrives as a string, and a list may be comma-separated. */
export type Notation = 'json' | 'text'

const SCALARS: unknown[] = ['string', 'number', 'integer', 'boolean', 'null']
const INTEGER = /^(?:0|-?[1-9]\d*)$/
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/

/**
 * Compiles a function that copies only what `schema` declares, and turns text that spells a number into that number.
 * What it cannot convert without guessing it leaves as it is, for the check to refuse.
 */
export function compileNormalizer(
  root: JsonSchema,
  definitions: Record<string, JsonSchema>,
  notation: Notation,
): Normalize {
  const references = new Map<string, Normalize>()

  function compile(schema: JsonSchema): Normalize {
    if (schema.$ref) return reference(schema.$ref)
    const alternatives = alternativesOf(schema)
    if (alternatives) return union(schema, alternatives)
    if (schema.allOf) return intersection(schema.allOf.map(compile))
    if (schema.type === 'object') return object(schema)
    if (schema.type === 'array') return array(schema)
    if (schema.type === 'integer') return toInteger
    if (schema.type === 'number' || typeof schema.enum?.[0] === 'number') return toNumber
    return schema.type === 'boolean' && notation === 'text' ? toBoolean : deepCopy
  }

  function reference(name: string): Normalize {
    const target = definitions[name]
    if (!target) {
      throw new TypeError(`The schema refers to ${name}, which it does not define; use the schema itself`)
    }
    if (!references.has(name)) references.set(name, deepCopy).set(name, compile(target))
    return (value) => references.get(name)!(value)
  }

  function union(schema: JsonSchema, alternatives: JsonSchema[]): Normalize {
    const whole = compileCheck(schema, definitions)
    // The common unions, an id and something that may be null, are settled by the value's type alone.
    const takes = (type: string) => notation === 'json' && alternatives.some((one) => one.type === type)
    const [takesNumber, takesNull] = [takes('integer') || takes('number'), takes('null')]
    const takesString = takes('string') && !takesNumber
    // The fullest first, so that a member which also fits a smaller alternative keeps its fields.
    const candidates = alternatives
      .toSorted((a, b) => Object.keys(b.properties ?? {}).length - Object.keys(a.properties ?? {}).length)
      .map((alternative) => ({
        normalize: compile(alternative),
        check: compileCheck(alternative, definitions),
        isScalar: SCALARS.includes(alternative.type),
      }))
    return (value) => {
      if (typeof value === 'number' && takesNumber) return value
      if (typeof value === 'string' && takesString) return value
      if (value === null && takesNull) return value
      const isObject = typeof value === 'object' && value !== null
      if (!isObject && notation === 'json' && whole.passes(value)) return value
      let closest = value
      for (const { normalize, check, isScalar } of candidates) {
        const candidate = normalize(value)
        if (check.passes(candidate)) return candidate
        // A record cut down by a selection fits no alternative, yet must lose its undeclared fields.
        if (isObject && !isScalar && closest === value) closest = candidate
      }
      return closest
    }
  }

  function object({ properties = {}, patternProperties = {}, additionalProperties }: JsonSchema): Normalize {
    const copyDeclared = compileCopier(properties, compile)
    const open = Object.entries(patternProperties).map(([pattern, schema]) => ({
      pattern: new RegExp(pattern, 'u'),
      normalize: compile(schema),
    }))
    if (additionalProperties) {
      open.push({
        pattern: /^/,
        normalize: additionalProperties === true ? deepCopy : compile(additionalProperties),
      })
    }
    if (open.length === 0) return copyDeclared
    return (value) => {
      if (!isRecord(value)) return value
      const copy = copyDeclared(value) as Record<string, unknown>
      for (const name of Object.keys(value)) {
        const rule =
          name !== '__proto__' &&
          !Object.hasOwn(properties, name) &&
          open.find(({ pattern }) => pattern.test(name))
        if (rule) copy[name] = rule.normalize(value[name])
      }
      return copy
    }
  }

  function array({ items = {}, prefixItems }: JsonSchema): Normalize {
    const positions = (Array.isArray(items) ? items : (prefixItems ?? [])).map(compile)
    const rest = Array.isArray(items) ? deepCopy : compile(items)
    return (value) => {
      const list = notation === 'text' ? [value].flat().flatMap((part) => String(part).split(',')) : value
      return Array.isArray(list) ? list.map((item, index) => (positions[index] ?? rest)(item)) : list
    }
  }

  return compile(root)
}

function intersection(parts: Normalize[]): Normalize {
  return (value) => parts.map((normalize) => normalize(value)).reduce(merge)
}

function merge(a: unknown, b: unknown): unknown {
  if (!isRecord(a) || !isRecord(b)) return b
  return {
    ...a,
    ...Object.fromEntries(Object.entries(b).map(([name, member]) => [name, merge(a[name], member)])),
  }
}

function toInteger(value: unknown): unknown {
  return typeof value === 'string' && INTEGER.test(value) ? exactNumber(value) : value
}

function toNumber(value: unknown): unknown {
  return typeof value === 'bigint' || (typeof value === 'string' && NUMBER.test(value))
    ? Number(value)
    : value
}

function toBoolean(value: unknown): unknown {
  return value === 'true' ? true : value === 'false' ? false : value
}
