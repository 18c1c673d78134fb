import { Conjunction } from '../conjunction.js'
import type { JsonSchema } from '../json-schema.js'
import { SchemaNode } from '../node.js'
import { readsAsUtf8 } from '../text.js'
import { prune } from './prune.js'

const MIN_BYTES = 4096
/** If more of a body is kept, parsing all of it would have been faster. */
const MAX_KEPT_SHARE = 0.5
const BODIES_BETWEEN_TRIES = 200

/** Gives a body that is the same once stripped, and may be shorter. It is valid until the next call. */
export type Prune = (
  body: Buffer,
  contentType: { toString(): string } | undefined,
  maxDepth: number,
) => Buffer

/** Prunes the long bodies of one operation, for as long as most of each is cut. */
export function compilePrune(schema: JsonSchema): Prune {
  let root: Conjunction | undefined
  let untilNextTry = 0
  return (body, contentType, maxDepth) => {
    if (body.length < MIN_BYTES || untilNextTry-- > 0 || !readsAsUtf8(body, contentType)) return body
    const pruned = prune(body, (root ??= Conjunction.of([SchemaNode.root(schema)])), maxDepth)
    untilNextTry = pruned && pruned.length > body.length * MAX_KEPT_SHARE ? BODIES_BETWEEN_TRIES : 0
    return pruned ?? body
  }
}
