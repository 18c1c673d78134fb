import { Compile, type Validator } from 'typebox/schema'
import { memoized } from '../util/memoized.js'
import { type JsonSchema, mapSubschemas, subschemasOf } from './json-schema.js'
import type { SchemaNode } from './node.js'
import { remembered } from './remembered.js'

/** TypeBox's hook for a check that is code. */
interface Refinement {
  check(value: unknown): boolean
  error(value: unknown): string
  /** Set where it stands for a schema that is compiled apart. */
  readonly node?: SchemaNode
}

/** A schema as TypeBox is given it. */
export type Checkable = JsonSchema & { '~refine'?: Refinement[] }

const INT64_RANGE = { minimum: -(2n ** 63n), exclusiveMaximum: 2n ** 64n }
/** A schema with more subschemas than this is compiled apart, so that using it twice does not compile it twice. */
const MAX_INLINE_SIZE = 100

/** Compiles checks with TypeBox, each definition once: a reference becomes a call of the check of its target. */
export class Checker {
  /** For the body of a PATCH, to which no default is added: a member that has one may be absent. */
  readonly #defaultsAreOptional: boolean

  constructor(defaultsAreOptional: boolean) {
    this.#defaultsAreOptional = defaultsAreOptional
  }

  readonly validatorOf = memoized((node: SchemaNode): Validator => Compile(this.#checkable(node, false)))

  fits(node: SchemaNode, value: unknown): boolean {
    return this.validatorOf(node).Check(value)
  }

  readonly #callOf = memoized((node: SchemaNode): Checkable => {
    const check = remembered((value) => this.fits(node, value))
    return { '~refine': [{ check, error: () => 'does not fit its schema', node }] }
  })

  /** `unevaluated…` must see into the schemas that apply to the same value, so those stay inline beneath it. */
  #checkable(node: SchemaNode, staysInline: boolean): Checkable {
    const { schema, target } = node
    staysInline ||= schema.unevaluatedProperties !== undefined || schema.unevaluatedItems !== undefined
    const copy: Checkable = mapSubschemas(schema, (inner, place) => {
      const child = node.child(inner)
      if (staysInline && place === 'same value') return this.#checkable(child, true)
      return sizeOf(inner) > MAX_INLINE_SIZE ? this.#callOf(child) : this.#checkable(child, false)
    })
    delete copy.$id
    delete copy.$ref
    delete copy.multipleOf
    if (target) {
      const referred = staysInline ? this.#checkable(target, true) : this.#callOf(target)
      copy.allOf = [referred, ...(copy.allOf ?? [])]
    }
    if (this.#defaultsAreOptional && copy.required) {
      copy.required = copy.required.filter((name) => schema.properties?.[name]?.default === undefined)
    }
    const refinements = [...multipleOf(schema.multipleOf), ...((schema as Checkable)['~refine'] ?? [])]
    if (refinements.length > 0) copy['~refine'] = refinements
    const exact = withExactIntegers(copy)
    return isNullable(schema) ? { anyOf: [exact, { type: 'null' }] } : exact
  }
}

/** `nullable` beside the other keywords, or by itself as a part of an `allOf`, which is how it is put on a reference. */
export function isNullable({ nullable, allOf }: JsonSchema): boolean {
  const isOnlyNullable = (part: JsonSchema) =>
    part.nullable === true && !part.type && !part.$ref && subschemasOf(part).length === 0
  return nullable === true || (allOf?.some(isOnlyNullable) ?? false)
}

const sizeOf: (schema: JsonSchema) => number = memoized((schema: JsonSchema) =>
  subschemasOf(schema)
    .map(sizeOf)
    .reduce((sum, size) => sum + (size > MAX_INLINE_SIZE ? 1 : size), 1),
)

/** Integers must be exact: a safe `number`, or a `bigint` where the schema says int64. */
function withExactIntegers(schema: Checkable): Checkable {
  const { type } = schema
  if (Array.isArray(type) && type.includes('integer')) {
    return { anyOf: type.map((one) => withExactIntegers({ ...schema, type: one })) }
  }
  if (type !== 'integer' || 'const' in schema) return schema
  const safe = { minimum: Number.MIN_SAFE_INTEGER, maximum: Number.MAX_SAFE_INTEGER, ...schema }
  return schema.format === 'int64' ? { anyOf: [safe, { ...INT64_RANGE, ...schema, type: 'bigint' }] } : safe
}

/** Allows for the rounding of binary fractions, which grows with the value. TypeBox's own allowance does not. */
function multipleOf(step: number | bigint | undefined): Refinement[] {
  if (step === undefined) return []
  const size = Number(step)
  const leastAllowance = Math.min(1e-10, size / 1000)
  function check(value: unknown): boolean {
    if (typeof value !== 'number' && typeof value !== 'bigint') return true
    const number = Number(value)
    if (Number.isInteger(number) && Number.isInteger(size)) return BigInt(value) % BigInt(step!) === 0n
    const distance = Math.abs(number - Math.round(number / size) * size)
    return distance <= Math.max(leastAllowance, Math.abs(number) * 2 * Number.EPSILON)
  }
  return [{ check, error: () => `must be multiple of ${step}` }]
}
