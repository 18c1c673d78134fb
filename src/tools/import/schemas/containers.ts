import { isPattern } from '../../../schema/well-formed.js'
import type { Part } from '../document/part.js'
import { Applying } from './applying.js'
import { limitsOf } from './scalars.js'
import { allowsAnything, type Direction, type Schema, unionOf } from './schema.js'

export interface Reading {
  readonly direction: Direction
  /** Reads the schemas of one value within this one. */
  read(parts: readonly Part[]): Schema
}

export function listOf(schemas: Applying, reading: Reading): Schema {
  const items = schemas.under('items')
  const tuple = schemas.under('prefixItems').at(-1) ?? items.findLast(({ value }) => Array.isArray(value))
  const rest = reading.read(
    [...items, ...schemas.under('additionalItems')].filter(({ value }) => !Array.isArray(value)),
  )
  const list = {
    type: 'array',
    items: allowsAnything(rest) ? undefined : rest,
    ...limitsOf('array', schemas, reading.direction),
  }
  if (!tuple || tuple.items().length === 0) return list
  // A tuple's length is its shape, and no mere bound.
  const { minItems } = limitsOf('array', schemas, 'request') as Schema
  return { ...list, prefixItems: tuple.items().map((item) => reading.read([item])), minItems }
}

/** The members that only go the other way. */
export function hiddenMembersOf(schemas: Applying, direction: Direction): string[] {
  const keyword = direction === 'request' ? 'readOnly' : 'writeOnly'
  return [...schemas.members()].filter(([, parts]) => new Applying(parts).says(keyword)).map(([name]) => name)
}

/**
 * `hiddenAround` is given for an alternative that stands beside a record, whose members it only adds to.
 * Otherwise an object that names no member is free-form, and is kept whole.
 */
export function recordOf(schemas: Applying, reading: Reading, hiddenAround?: readonly string[]): Schema {
  const hidden = [...hiddenMembersOf(schemas, reading.direction), ...(hiddenAround ?? []), '__proto__']
  const members = new Map([...schemas.members()].map(([name, parts]) => [name, () => reading.read(parts)]))
  for (const [name, choices] of conditionalMembersOf(schemas)) {
    if (!members.has(name)) members.set(name, () => unionOf(choices.map((parts) => reading.read(parts))))
  }
  const isFreeForm = members.size === 0 && !hiddenAround && schemas.unions().length === 0
  const others = otherMembersOf(schemas, reading, isFreeForm)

  const demanded = schemas
    .under('required')
    .flatMap(({ value }) => (Array.isArray(value) ? value.map(String) : []))
  const required = [...new Set(demanded)].filter((name) => !hidden.includes(name))
  const { additionalProperties: other, patternProperties } = others
  for (const name of required) {
    if (!members.has(name)) {
      members.set(name, () => (typeof other === 'object' && !patternProperties ? other : {}))
    }
  }
  const shown = [...members].filter(([name]) => !hidden.includes(name))
  const properties = Object.fromEntries(shown.map(([name, read]) => [name, read()]))
  return {
    type: 'object',
    required:
      required.length > 0 ? Object.keys(properties).filter((name) => required.includes(name)) : undefined,
    properties: shown.length > 0 ? properties : undefined,
    ...others,
    ...(hidden.length === 1 && limitsOf('object', schemas, reading.direction)),
  }
}

/** Conditions are not checked, but the members that they declare must not be stripped. */
function conditionalMembersOf(schemas: Applying): Map<string, Part[][]> {
  const branchesOf = (outer: Applying) => [
    ...outer.under('then'),
    ...outer.under('else'),
    ...outer.under('dependentSchemas').flatMap((dependent) => dependent.members()),
  ]
  const members = new Map<string, Part[][]>()
  const branches = new Set(branchesOf(schemas))
  for (const branch of branches) {
    const inner = new Applying([branch])
    for (const [name, parts] of inner.members()) members.set(name, [...(members.get(name) ?? []), parts])
    for (const next of branchesOf(inner)) branches.add(next)
  }
  return members
}

function otherMembersOf(schemas: Applying, reading: Reading, isFreeForm: boolean): Schema {
  const patterns = schemas.under('patternProperties').flatMap((part) => part.members())
  const additional = [...schemas.under('additionalProperties'), ...schemas.under('unevaluatedProperties')]
  if (!patterns.every(({ key }) => isPattern(key))) return { additionalProperties: true }
  const isClosed = additional.some(({ value }) => value === false)
  const isOpen = !isClosed && (additional.length > 0 || (isFreeForm && patterns.length === 0))
  const other = isOpen ? reading.read(additional) : undefined
  const byPattern = patterns.map((part) => [part.key, reading.read([part])] as const)
  return {
    patternProperties: patterns.length > 0 ? Object.fromEntries(byPattern) : undefined,
    additionalProperties: other && (allowsAnything(other) || other),
  }
}
