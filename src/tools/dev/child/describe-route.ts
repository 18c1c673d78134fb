import { Conjunction } from '../../../schema/conjunction.js'
import { hasDefault } from '../../../schema/defaults.js'
import type { JsonSchema } from '../../../schema/json-schema.js'
import { stringifyJson } from '../../../schema/json.js'
import { SchemaNode } from '../../../schema/node.js'
import { namedMembersOf } from '../../../schema/paths.js'
import { conjunctionOf } from '../../../schema/shape.js'
import { Parameter } from '../../../server/request/parameter.js'
import { tokenOf } from '../../../server/response/dto.js'
import { pathParametersOf, templatesOf } from '../../../server/route-path.js'
import { type Definition, responseOf } from '../../../server/route.js'
import { sampleRequestOf } from '../../mock/sample-request.js'
import type { Input, RouteDescription } from '../messages.js'

const textOf = (value: unknown) => (typeof value === 'string' ? value : stringifyJson(value))

/** What the playground needs to make a route's form. It reads schemas as the server does when it reads a request. */
export function describeRoute(route: Definition): RouteDescription {
  const { method, path, kind, summary, tags = [] } = route
  const sample = sampleRequestOf(route)
  const params = namedMembersOf(conjunctionOf(route.params ?? {}).roots)
  const query = conjunctionOf(route.query ?? {})
  const [template, shorter] = templatesOf(path)

  const inPath = pathParametersOf(path).map((name, index, all): Input => ({
    ...inputOf(params.get(name) ?? [SchemaNode.root({ type: 'string' })], sample.params[name]),
    in: 'path',
    name,
    isRequired: !shorter || index < all.length - 1,
    isRepeated: false,
  }))
  const inQuery = [...namedMembersOf(query.roots)].map(([name, nodes]): Input => ({
    ...inputOf(nodes, sample.query[name]),
    in: 'query',
    name,
    isRequired: query.requires(name) && !hasDefault(query.member(name)),
    isRepeated: Object.hasOwn(route.queryStyle ?? {}, name),
  }))
  const fields = [...namedMembersOf(conjunctionOf(responseOf(route) ?? {}).roots).keys()]
  return {
    method,
    path,
    template: template!,
    kind,
    summary,
    tags,
    inputs: [...inPath, ...inQuery],
    body: route.body && stringifyJson(sample.body ?? {}),
    fields: Object.fromEntries(fields.map((name) => [name, tokenOf(name)])),
  }
}

function inputOf(nodes: SchemaNode[], example: unknown) {
  const parameter = Parameter.anyOf(nodes)
  const isNested = ({ takesList, takesRecord, takesText }: Parameter) =>
    (takesList || takesRecord) && !takesText
  const isList = parameter.takesList && !parameter.takesRecord && !isNested(parameter.item)
  const isJson = !isList && isNested(parameter)
  const types = typesOf(nodes)
  const { description, format, default: fallback } = nodes[0]!.schema as JsonSchema & { description?: string }
  const type = isJson ? 'JSON' : isList ? 'list' : (format ?? types.join(' or '))
  return {
    isList,
    isJson,
    choices: isJson ? undefined : choicesOf(isList ? parameter.item : parameter),
    description,
    hint: fallback === undefined ? type : `default: ${textOf(fallback)}`,
    example: example === undefined ? [] : (isList ? [example].flat() : [example]).map(textOf),
  }
}

function typesOf(nodes: SchemaNode[]): string[] {
  return [...Conjunction.of(nodes).namedTypes()].filter((type) => type !== 'null')
}

function choicesOf({ listed, takesBoolean, takesText }: Parameter): string[] | undefined {
  const values = [...listed, ...(takesBoolean && listed.length === 0 ? [true, false] : [])]
  if (takesText || values.length === 0) return undefined
  return [...new Set(values.filter((value) => value !== null).map(textOf))]
}
