import { memoized } from '../util/memoized.js'
import { Checker } from './check.js'
import { Conjunction } from './conjunction.js'
import { explainMisfit } from './explain.js'
import type { JsonSchema } from './json-schema.js'
import { neighboursOf, reachable, SchemaNode } from './node.js'
import { type Conventions, Normalizer } from './normalize.js'

/** A schema, compiled. Normalize a value first, then check the result. */
export interface Shape {
  normalize(value: unknown): unknown
  passes(value: unknown): boolean
  /** Says where `value` first goes wrong and what is expected there. Never quotes the value. */
  explain(value: unknown, name: string): string
}

const checker = new Checker(false)

/** Where a value comes from or goes to, which decides what is put right in it. */
const USES = {
  json: { checker, isText: false, hasLooseNulls: false },
  /** A URL's path or query. */
  text: { checker, isText: true, hasLooseNulls: false },
  /** An upstream's answer. */
  upstream: { checker, isText: false, hasLooseNulls: true },
  /** The body of a PATCH, where a default would overwrite what is stored. */
  patch: { checker: new Checker(true), isText: false, hasLooseNulls: false },
} satisfies Record<string, Conventions>

export type Use = keyof typeof USES

export function compileShape(schema: JsonSchema, use: Use = 'json'): Shape {
  return shapeOf(conjunctionOf(schema), use)
}

/** The use of a body that is sent with `method`. */
export function bodyUse(method: string): Use {
  return method === 'PATCH' ? 'patch' : 'json'
}

/** Refuses a schema that cannot work, so that it stops the start and not a request. */
export const conjunctionOf = memoized((schema: JsonSchema): Conjunction => {
  const root = SchemaNode.root(schema)
  const targets = new Set([...reachable([root])].flatMap(({ target }) => target ?? []))
  for (const target of targets) {
    const sameValue = (node: SchemaNode) => neighboursOf(node, 'same value')
    if (reachable(sameValue(target), sameValue).has(target)) {
      throw new TypeError('The schema refers to itself with no member or item in between, so it never ends')
    }
  }
  for (const node of [root, ...targets]) checker.validatorOf(node)
  return Conjunction.of([root])
})

/** The shape of a schema, or of a place in one. */
export function shapeOf(schema: Conjunction, use: Use = 'json'): Shape {
  const conventions = USES[use]
  const { checker } = conventions
  const { roots } = schema
  const wantsDefaults =
    use !== 'patch' && [...reachable(roots)].some((node) => node.schema.default !== undefined)
  const validators = roots.map((node) => checker.validatorOf(node))
  const [only] = validators
  return {
    normalize: Normalizer.for(conventions, wantsDefaults ? 'all' : 'none').of(schema),
    passes:
      validators.length === 1
        ? (value) => only!.Check(value)
        : (value) => validators.every((validator) => validator.Check(value)),
    explain(value, name) {
      return explainMisfit(
        checker,
        roots.find((node) => !checker.fits(node, value)) ?? roots[0]!,
        value,
        name,
      )
    },
  }
}

/** For values that the route's own code made, where a misfit is a bug. */
export function conform(shape: Shape, value: unknown, name: string): unknown {
  const normal = shape.normalize(value)
  expectFit(shape, normal, name)
  return normal
}

export function expectFit(shape: Shape, value: unknown, name: string): void {
  if (!shape.passes(value)) {
    throw new TypeError(`${name} does not fit its schema: ${shape.explain(value, 'it')}`)
  }
}
