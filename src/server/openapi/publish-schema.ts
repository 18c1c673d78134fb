import type { FastifyInstance } from 'fastify'
import { isNullable } from '../../schema/check.js'
import { stringifyJson } from '../../schema/json.js'
import { type JsonSchema, mapSubschemas, referenceOf } from '../../schema/json-schema.js'
import { reachable, SchemaNode } from '../../schema/node.js'
import { memoized } from '../../util/memoized.js'

/** Gives a schema as the OpenAPI document holds it, and adds the named components that it needs to the app. */
export type Publish = (schema: object) => JsonSchema

export function schemaPublisher(app: FastifyInstance): Publish {
  /** The text of each schema that references point at, by its name in the document. */
  const referred = new Map<string, string>()

  return (root) => {
    const names = new Map<SchemaNode, string>()
    const unpublished: SchemaNode[] = []
    for (const { target, schema } of reachable([SchemaNode.root(root)])) {
      if (!target || names.has(target)) continue
      const text = stringifyJson(target.schema)
      const wanted = nameOf(target.schema.$id ?? referenceOf(schema)!)
      const isTaken = (name: string) =>
        referred.has(name) ? referred.get(name) !== text : !!app.getSchema(name)
      let name = wanted
      for (let count = 2; isTaken(name); count++) name = `${wanted}${count}`
      if (!referred.has(name)) unpublished.push(target)
      referred.set(name, text)
      names.set(target, name)
    }

    // A schema with an `$id` becomes a named component. A different one under a name that is taken stays in place.
    const publish: (node: SchemaNode) => JsonSchema = memoized((node: SchemaNode) => {
      if (names.has(node)) return { $ref: `${names.get(node)}#` }
      const body = bodyOf(node)
      const { $id } = body
      if (!$id) return body
      if (!app.getSchema($id) && !referred.has($id)) app.addSchema(body)
      const isPublished = JSON.stringify(app.getSchema($id)) === JSON.stringify(body)
      return isPublished ? { $ref: `${$id}#` } : { ...body, $id: undefined }
    })

    function bodyOf(node: SchemaNode): JsonSchema {
      const body = mapSubschemas(node.schema, (inner) => publish(node.child(inner)))
      delete body.nullable
      if (Array.isArray(body.items)) {
        Object.assign(body, {
          prefixItems: body.items,
          items: body.additionalItems,
          additionalItems: undefined,
        })
      }
      const target = node.target && publish(node.target)
      const isAlias = target && Object.keys(body).length === 0
      // @fastify/swagger drops whatever stands beside a `$ref`.
      const joined = isAlias ? target : target ? { ...body, allOf: [target, ...(body.allOf ?? [])] } : body
      const published = isNullable(node.schema)
        ? { $id: body.$id, anyOf: [{ ...joined, $id: undefined }, { type: 'null' }] }
        : joined
      return JSON.parse(stringifyJson(published)) as JsonSchema
    }

    for (const node of unpublished) app.addSchema({ ...bodyOf(node), $id: names.get(node) })
    return publish(SchemaNode.root(root))
  }
}

/** The last word of a reference, such as `Item` for `#/$defs/Item`. */
function nameOf(reference: string): string {
  return /([\w.-]+)\W*$/.exec(reference)?.[1] ?? 'Recursive'
}
