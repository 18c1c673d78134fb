import { admittedTypesOf, possiblePartsOf } from '../../schema/branches.js'
import { Conjunction } from '../../schema/conjunction.js'
import { reachable, SchemaNode } from '../../schema/node.js'
import { NDJSON } from '../request/negotiation.js'
import type { Definition } from '../route.js'
import type { Components } from './components.js'
import type { ResponseObject } from './operation-object.js'
import * as standard from './standard-schemas.js'

export function responsesOf(route: Definition, components: Components): Record<string, ResponseObject> {
  const responses: Record<string, ResponseObject> = {}
  const media = (schema: object) => ({ schema: components.ofAnswer(SchemaNode.root(schema)) })
  const isRead = route.method === 'GET'
  if (route.kind === 'stream') {
    const anyOf = [...itemLinesOf(SchemaNode.root(route.item), components), media(standard.ERROR_LINE).schema]
    responses[200] = {
      description: 'An item a line.',
      headers: headersOf(standard.ANSWER_HEADERS),
      content: { [NDJSON]: { schema: components.anyOf(anyOf) } },
    }
  } else {
    const { status = 200 } = route
    responses[status] = {
      description: 'The answer. `X-Degraded-Sources` names any defaults in it.',
      headers: headersOf({ ...standard.COMPOSITE_HEADERS, ...(isRead && standard.ETAG_HEADER) }),
      ...(status !== 204 && {
        content: { 'application/json': media(route.response), [NDJSON]: media(standard.PROGRESSIVE_LINE) },
      }),
    }
    if (isRead) responses[304] = { description: 'The answer has not changed.' }
  }
  for (const [status, { description, headers, onlyWith }] of Object.entries(standard.ERRORS)) {
    if (onlyWith === 'body' ? !route.body : onlyWith === 'write' && isRead) continue
    responses[status] ??= {
      description,
      headers: headersOf({ ...standard.ANSWER_HEADERS, ...headers }),
      content: { 'application/problem+json': media(standard.PROBLEM) },
    }
  }
  return responses
}

/** A degraded line is the item with one more member, or holds it as `value` if it is no record. */
function itemLinesOf(item: SchemaNode, components: Components) {
  const [published, degraded] = [item, SchemaNode.root(standard.DEGRADED_LINE)].map((node) =>
    components.ofAnswer(node),
  )
  if (takesAnotherMember(item)) return [{ allOf: [published, degraded] }]
  const value = { type: 'object', required: ['degraded', 'value'], properties: { value: published } }
  const anyRecord = Conjunction.of([item]).admits('object') && { type: 'object', required: ['degraded'] }
  return [published!, { allOf: [anyRecord || value, degraded] }]
}

/** Whether every value of `item` is a record that still fits with `degraded` added. */
function takesAnotherMember(item: SchemaNode): boolean {
  const isOpen = (node: SchemaNode) => {
    const own = Conjunction.of([node])
    const { oneOf, nullable, additionalProperties } = node.schema
    const isClosed = additionalProperties === false || own.otherMembers() || own.judgesTheWhole()
    return !isClosed && !oneOf && !nullable && !own.memberNames().includes('degraded')
  }
  return admittedTypesOf(item).join() === 'object' && [...reachable([item], possiblePartsOf)].every(isOpen)
}

function headersOf(descriptions: Record<string, string>): ResponseObject['headers'] {
  const entries = Object.entries(descriptions)
  return Object.fromEntries(
    entries.map(([name, description]) => [name, { description, schema: { type: 'string' } }]),
  )
}
