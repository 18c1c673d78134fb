import { memoized } from '../util/memoized.js'
import { Conjunction } from './conjunction.js'
import { neighboursOf, reachable, type SchemaNode } from './node.js'
import { shapeOf } from './shape.js'

/** Whether a value of `schema` may be left out, because it has a default that fits. */
export const hasDefault = memoized((schema: Conjunction): boolean => {
  const given = schema.nodes.find((node) => node.schema.default !== undefined)?.schema.default
  return given !== undefined && schema.fits(shapeOf(schema).normalize(given))
})

/** The nodes at or above a required member that has a default: those that take more than they give. */
export const nodesAboveDefaults = memoized((root: SchemaNode): Set<SchemaNode> => {
  const nodes = [...reachable([root])]
  const outer = new Map(nodes.map((node) => [node, [] as SchemaNode[]]))
  for (const node of nodes) for (const inner of neighboursOf(node)) outer.get(inner)!.push(node)
  const fillsRequired = (record: Conjunction) =>
    record.nodes.some(
      ({ schema }) =>
        Array.isArray(schema.required) && schema.required.some((name) => hasDefault(record.member(name))),
    )
  return reachable(
    nodes.filter((node) => fillsRequired(Conjunction.of([node]))),
    (node) => outer.get(node)!,
  )
})
