import { memoized } from '../util/memoized.js'
import { fits, validatorOf } from './check.js'
import { Conjunction } from './conjunction.js'
import { isPartOf, withoutAdditions } from './copies.js'
import { inWordsAbout, type Misfit, misfitsOf } from './explain.js'
import type { JsonSchema } from './json-schema.js'
import { checkKeywords } from './keywords.js'
import { neighboursOf, reachable, SchemaNode } from './node.js'
import { AS_JSON, type Conventions, Normalizer } from './normalize.js'

/** A schema, compiled. Normalize a value first, then check the result. */
export interface Shape {
  normalize(value: unknown): unknown
  passes(value: unknown): boolean
  /** What is wrong with a value that does not pass. There is at least one. */
  misfits(value: unknown): Iterable<Misfit>
}

/** Where a value comes from or goes to, which decides what is put right in it. */
const USES = {
  json: AS_JSON,
  /** A URL's path or query, or a form. */
  text: { isText: true, hasLooseNulls: false },
  /** An upstream's answer. */
  upstream: { isText: false, hasLooseNulls: true },
} satisfies Record<string, Conventions>

type Use = keyof typeof USES

export function compileShape(schema: JsonSchema, use: Use = 'json'): Shape {
  return shapeOf(conjunctionOf(schema), use)
}

/**
 * The shape of a body that is sent with `method`. In a PATCH a default would overwrite what is stored, so the body is
 * judged as if it had its defaults, and goes on without them.
 */
export function compileBodyShape(schema: JsonSchema, method: string, use?: Use): Shape {
  const shape = compileShape(schema, use)
  if (method !== 'PATCH') return shape
  return {
    normalize: (value) => withoutAdditions(shape.normalize(value), value),
    passes(value) {
      const filled = shape.normalize(value)
      return shape.passes(filled) && isPartOf(value, filled)
    },
    misfits: (value) => shape.misfits(shape.normalize(value)),
  }
}

/** Refuses a schema that cannot work, so that it stops the start and not a request. */
export const conjunctionOf = memoized((schema: JsonSchema): Conjunction => {
  const root = SchemaNode.root(schema)
  const nodes = [...reachable([root])]
  for (const node of nodes) checkKeywords(node.schema)
  const targets = new Set(nodes.flatMap(({ target }) => target ?? []))
  for (const target of targets) {
    const sameValue = (node: SchemaNode) => neighboursOf(node, 'same value')
    if (reachable(sameValue(target), sameValue).has(target)) {
      throw new TypeError('The schema refers to itself with no member or item in between, so it never ends')
    }
  }
  for (const node of [root, ...targets]) validatorOf(node)
  return Conjunction.of([root])
})

/** The shape of a schema, or of a place in one. */
export function shapeOf(schema: Conjunction, use: Use = 'json'): Shape {
  const { roots } = schema
  const wantsDefaults = [...reachable(roots)].some((node) => node.schema.default !== undefined)
  const only = roots.length === 1 ? validatorOf(roots[0]!) : undefined
  return {
    normalize: Normalizer.for(USES[use], wantsDefaults ? 'all' : 'none').of(schema),
    passes: only ? (value) => only.Check(value) : (value) => schema.fits(value),
    misfits: (value) => misfitsOf(roots.find((node) => !fits(node, value)) ?? roots[0]!, value),
  }
}

/** Says where `value` first goes wrong and what is expected there. Never quotes the value. */
export function explain(shape: Shape, value: unknown): string {
  const [first] = shape.misfits(value)
  return inWordsAbout('it', first!)
}

/** For values that the route's own code made, where a misfit is a bug. */
export function conform(shape: Shape, value: unknown, name: string): unknown {
  const normal = shape.normalize(value)
  expectFit(shape, normal, name)
  return normal
}

export function expectFit(shape: Shape, value: unknown, name: string): void {
  if (!shape.passes(value)) {
    throw new TypeError(`${name} does not fit its schema: ${explain(shape, value)}`)
  }
}
