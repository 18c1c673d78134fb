import { fitsTags } from './branches.js'
import { Conjunction } from './conjunction.js'
import type { Normalize } from './copier.js'
import { isPartOf, merge, sizeOf } from './copies.js'
import type { SchemaNode } from './node.js'

/** One alternative of a union. Each function also applies the keywords that stand beside the union. */
interface Alternative {
  readonly node: SchemaNode
  readonly fits: (value: unknown) => boolean
  /** Adds no default. */
  readonly strip: Normalize
  /** The same, but the unions within it take only the alternatives that fit as they are, if any does. */
  readonly stripExactly: Normalize
  /** Adds the defaults of required members only. */
  readonly complete: Normalize
  /** Adds the defaults that the union's reader wants. */
  readonly normalize: Normalize
}

interface UnionContext {
  /** It is a `oneOf`. */
  readonly isExclusive: boolean
  /** It lies within a `stripExactly`. */
  readonly isExact: boolean
  /** The union together with the keywords beside it. */
  readonly fits: (value: unknown) => boolean
  /** The same, as a normalizer that adds no default. */
  readonly strip: Normalize
  /** Adds the defaults of the keywords beside it. Unset if no default is wanted. */
  readonly addOuterDefaults: Normalize | undefined
}

/** Normalizes a record or a list that several alternatives may describe, keeping what any that matches declares. */
export function compileUnion(all: readonly Alternative[], context: UnionContext): Normalize {
  const memberCount = ({ node }: Alternative) => Conjunction.of([node]).memberNames().length
  const fullestFirst = all.toSorted((a, b) => memberCount(b) - memberCount(a))

  return (value) => {
    const candidates = fullestFirst.filter(({ node }) => fitsTags(node, value as object))
    if (candidates.length === 1) return candidates[0]!.normalize(value)

    // A value that is given back as it is does not fit, and the check refuses it.
    if (context.isExclusive && candidates.filter(({ fits }) => fits(value)).length > 1) return value
    let stripped = strip(value, candidates, context) ?? completeOne(value, candidates, context)
    if (stripped === undefined) return value
    // Once it has been put right, it may no longer match an alternative that it took members from.
    if (!context.fits(value) && context.fits(stripped)) stripped = strip(stripped, candidates, context)
    return context.addOuterDefaults ? addDefaults(stripped, candidates, context) : stripped
  }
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
  // Several must agree on what the value is, so none of them may convert a part of it.
  let result = matching
    .map((alternative) => (matching.length > 1 ? alternative.stripExactly : alternative.strip)(value))
    .reduce(merge, undefined)
  if ((context.isExact || context.isExclusive) && matching.length > 0) return result
  const nearly = candidates
    .filter((alternative) => !matching.includes(alternative))
    .map((alternative) => ({ alternative, stripped: alternative.strip(value) }))
    .filter(({ alternative, stripped }) => alternative.fits(stripped))
    .map((one) => ({ ...one, isConverted: !isPartOf(one.stripped, value), size: sizeOf(one.stripped) }))
    .sort((a, b) => +a.isConverted - +b.isConverted || b.size - a.size)
  for (const { alternative, stripped } of nearly) {
    if (context.isExclusive && matching.length > 0) break
    const merged = merge(result, stripped)
    if (!isPartOf(stripped, merged) || ![...matching, alternative].every(({ fits }) => fits(merged))) continue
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
