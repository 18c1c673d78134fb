import { isRecord } from '../util/is-record.js'
import { partsOf } from './branches.js'
import type { Normalize } from './copier.js'
import { reachable, type SchemaNode } from './node.js'

/** One alternative of a union. Each function also applies the keywords that stand beside the union. */
export interface Alternative {
  readonly node: SchemaNode
  readonly fits: (value: unknown) => boolean
  /** Adds no default. */
  readonly strip: Normalize
  /** Adds the defaults of required members only. */
  readonly complete: Normalize
  /** Adds the defaults that the union's reader wants. */
  readonly normalize: Normalize
}

export interface UnionContext {
  /** It is a `oneOf`. */
  readonly isExclusive: boolean
  /** The union together with the keywords beside it. */
  readonly fits: (value: unknown) => boolean
  /** The same, as a normalizer that adds no default. */
  readonly strip: Normalize
  /** Adds the defaults of the keywords beside it. Unset if no default is wanted. */
  readonly addOuterDefaults: Normalize | undefined
}

/** Normalizes a record or a list that several alternatives may describe, keeping what any that matches declares. */
export function compileUnion(all: readonly Alternative[], context: UnionContext): Normalize {
  const tagged = all
    .map((alternative) => ({ alternative, ...outlineOf(alternative.node) }))
    .sort((a, b) => b.memberCount - a.memberCount)

  return (value) => {
    // Most unions of records have a member that tells them apart, and then nothing needs to be tried.
    const record = value as Record<string, unknown>
    const candidates = tagged
      .filter(({ tags }) =>
        tags.every(([name, tag]) => typeof record[name] !== 'string' || record[name] === tag),
      )
      .map(({ alternative }) => alternative)
    if (candidates.length === 1) return candidates[0]!.normalize(value)

    // A value that is given back as it is does not fit, and the check refuses it.
    if (context.isExclusive && candidates.filter(({ fits }) => fits(value)).length > 1) return value
    const stripped = strip(value, candidates, context) ?? completeOne(value, candidates, context)
    if (stripped === undefined) return value
    return context.addOuterDefaults ? addDefaults(stripped, candidates, context) : stripped
  }
}

/** Its tags are the members that it requires to be one certain string. */
function outlineOf(node: SchemaNode) {
  const parts = [...reachable([node], partsOf)].map(({ schema }) => schema)
  const members = parts.flatMap(({ properties = {} }) => Object.entries(properties))
  const tags = members.flatMap(([name, member]) => {
    const tag = member.enum?.length === 1 ? member.enum[0] : member.const
    const isRequired = parts.some(({ required }) => required?.includes(name))
    return typeof tag === 'string' && isRequired ? [[name, tag] as const] : []
  })
  return { memberCount: members.length, tags }
}

/**
 * Every alternative that the value fits as it is contributes its members. One that fits only after stripping or
 * converting does so too, but only if the result still fits all the others. Of those, the one that changes and drops
 * least is tried first.
 */
function strip(value: unknown, candidates: Alternative[], context: UnionContext): unknown {
  // A keyword beside the union may convert a member, and so take the value out of an alternative.
  const matching = candidates.filter(
    ({ fits, strip }) => fits(value) && (fits(strip(value)) || context.fits(value)),
  )
  let result = matching.map(({ strip }) => strip(value)).reduce(merge, undefined)
  const nearly = candidates
    .filter((alternative) => !matching.includes(alternative))
    .map((alternative) => ({ alternative, stripped: alternative.strip(value) }))
    .filter(({ alternative, stripped }) => alternative.fits(stripped))
    .map((one) => ({ ...one, isConverted: !isPartOf(one.stripped, value), size: sizeOf(one.stripped) }))
    .sort((a, b) => +a.isConverted - +b.isConverted || b.size - a.size)
  for (const { alternative, stripped } of nearly) {
    if (context.isExclusive && matching.length > 0) break
    const merged = merge(result, stripped)
    if (![...matching, alternative].every(({ fits }) => fits(merged))) continue
    result = merged
    matching.push(alternative)
  }
  return result
}

/** For a value that fits no alternative until a required member has its default. */
function completeOne(value: unknown, candidates: Alternative[], { addOuterDefaults }: UnionContext): unknown {
  if (!addOuterDefaults) return undefined
  return candidates.find(({ fits, complete }) => fits(complete(value)))?.complete(value)
}

/** Takes the defaults of the fullest alternative that matches, unless they would change which ones match, at any depth. */
function addDefaults(value: unknown, candidates: Alternative[], context: UnionContext): unknown {
  const matching = candidates.filter(({ fits }) => fits(value))
  const wasFit = context.fits(value)
  for (const normalize of [matching[0]?.normalize, context.addOuterDefaults]) {
    const filled = merge(value, normalize?.(value))
    const restripped = context.strip(filled)
    if (!context.fits(restripped)) continue
    if (!wasFit) return restripped
    const matchesTheSame = candidates.every((one) => one.fits(filled) === matching.includes(one))
    if (matchesTheSame && isPartOf(filled, restripped)) return filled
  }
  return value
}

/** Joins two copies of one value, member by member and item by item. Where they differ, the first wins. */
function merge(first: unknown, second: unknown): unknown {
  if (first === undefined || first === second) return second
  if (Array.isArray(first) && Array.isArray(second)) {
    return first.map((item, index) => merge(item, second[index]))
  }
  if (!isPlain(first) || !isPlain(second)) return first
  const merged = { ...first }
  for (const name of Object.keys(second)) {
    if (name !== '__proto__') {
      merged[name] = merge(Object.hasOwn(first, name) ? first[name] : undefined, second[name])
    }
  }
  return merged
}

function sizeOf(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 1
  return Object.values(value).reduce<number>((sum, inner) => sum + sizeOf(inner), 1)
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return isRecord(value) && Object.getPrototypeOf(value) === Object.prototype
}

/** Whether `part` is `whole` with members left out, and nothing converted. */
function isPartOf(part: unknown, whole: unknown): boolean {
  if (typeof part !== 'object' || part === null || typeof whole !== 'object' || whole === null) {
    return part === whole
  }
  return Object.entries(part).every(([key, inner]) =>
    isPartOf(inner, (whole as Record<string, unknown>)[key]),
  )
}
