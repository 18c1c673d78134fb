import { type Check, compileCheck } from './check.js'
import { definitionsOf, type JsonSchema } from './json-schema.js'
import { compileNormalizer, type Notation } from './normalize.js'

/** A schema, compiled. Normalize a value first, then check the result. */
export interface Shape extends Check {
  normalize(value: unknown): unknown
}

export function compileShape(schema: JsonSchema, notation: Notation = 'json'): Shape {
  const definitions = definitionsOf(schema)
  const normalize = compileNormalizer(schema, definitions, notation)
  return { normalize, ...compileCheck(schema, definitions) }
}

/** For values that the route's own code made, where a misfit is a bug. */
export function conform(shape: Shape, value: unknown, name: string): unknown {
  const normal = shape.normalize(value)
  if (shape.passes(normal)) return normal
  throw new TypeError(`${name} does not fit its schema: ${shape.explain(normal, 'it')}`)
}
