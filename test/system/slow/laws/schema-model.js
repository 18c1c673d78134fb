import Ajv from 'ajv/dist/2020.js'
import { isRecord } from './holds.js'
import { targetOf } from './random-schemas.js'

function ajvOf(root) {
  const ajv = new Ajv({
    strict: false,
    meta: false,
    validateSchema: false,
    inlineRefs: false,
    code: { optimize: false },
  })
  // Its tracking of evaluated members throws on some of these schemas, and none of them needs it.
  ajv.opts.unevaluated = false
  return ajv.addSchema(root, 'root')
}

const withoutClosing = (schema) =>
  JSON.parse(
    JSON.stringify(schema, (key, value) =>
      key === 'additionalProperties' && value === false ? undefined : value,
    ),
  )

/** What a schema declares of a value, worked out in the plainest way, with Ajv to say what fits. */
export function modelOf(root) {
  const ajv = ajvOf(root)
  let opened
  const pointers = new Map()
  ;(function locate(schema, pointer) {
    if (typeof schema !== 'object' || schema === null) return
    pointers.set(schema, pointer)
    for (const [key, inner] of Object.entries(schema)) locate(inner, `${pointer}/${encodeURIComponent(key)}`)
  })(root, 'root#')
  const fits = (schema, value) => ajv.getSchema(pointers.get(schema))(value)

  const matches = (schema, value) => fits(schema, value) || opened?.getSchema(pointers.get(schema))(value)

  /** Each way in which `value` fits all of `schemas`, as the list of the schemas that then apply to it. */
  function waysOf(schemas, value) {
    const nameOf = (way) =>
      way
        .map((part) => pointers.get(part))
        .sort()
        .join()
    const product = (ways, more) => {
      const joined = ways.flatMap((way) => more.map((other) => [...new Set([...way, ...other])]))
      return [...new Map(joined.map((way) => [nameOf(way), way])).values()]
    }
    return [...new Set(schemas)]
      .filter(isRecord)
      .map((schema) => {
        const parts = [...(schema.allOf ?? []), ...(schema.$ref ? [targetOf(root, schema)] : [])]
        if (schema.if) parts.push(...(fits(schema.if, value) ? [schema.if, schema.then] : [schema.else]))
        if (schema.dependentSchemas && isRecord(value) && 'b' in value) parts.push(schema.dependentSchemas.b)
        const unions = [schema.anyOf, schema.oneOf]
          .filter(Boolean)
          .map((union) => union.filter((one) => matches(one, value)).flatMap((one) => waysOf([one], value)))
        return [[[schema]], waysOf(parts, value), ...unions].reduce(product)
      })
      .reduce(product, [[]])
  }

  function keepInList(way, list) {
    return list.map((item, index) =>
      keep(
        way.map((part) => part.prefixItems?.[index] ?? part.items),
        item,
      ),
    )
  }

  function keepInRecord(way, record) {
    const describes = (part) => part.type === 'object' || part.properties || 'additionalProperties' in part
    if (!way.some(describes)) return record
    const isMentioned = (name) => (part) =>
      part.required?.includes(name) || part.if?.properties[name] || part.dependentSchemas?.[name]
    const kept = Object.entries(record).flatMap(([name, member]) => {
      const schemas = way.flatMap((part) => {
        const own = [part.properties?.[name], name.startsWith('x') && part.patternProperties?.['^x']].filter(
          Boolean,
        )
        return own.length > 0 ? own : (part.additionalProperties ?? [])
      })
      return schemas.length > 0 || way.some(isMentioned(name)) ? [[name, keep(schemas, member)]] : []
    })
    return Object.fromEntries(kept)
  }

  function keep(schemas, value) {
    if (typeof value !== 'object' || value === null) return value
    return waysOf(schemas, value)
      .map((way) => (Array.isArray(value) ? keepInList : keepInRecord)(way, value))
      .reduce(join)
  }

  const declaredOf = (value) => keep([root], value)

  /** `additionalProperties: false` drops members rather than refusing them, so it does not keep an alternative out. */
  function hasUndeclared(value) {
    if (isPartOf(value, declaredOf(value))) return false
    opened = ajvOf(withoutClosing(root))
    try {
      return !isPartOf(value, declaredOf(value))
    } finally {
      opened = undefined
    }
  }

  return { fits: (value) => fits(root, value), declaredOf, hasUndeclared }
}

function join(a, b) {
  if (Array.isArray(a)) return a.map((item, index) => join(item, b[index]))
  if (!isRecord(a)) return a
  return {
    ...b,
    ...Object.fromEntries(Object.keys(a).map((name) => [name, name in b ? join(a[name], b[name]) : a[name]])),
  }
}

/** Whether all of `part` is in `value`, unchanged. */
export function isPartOf(part, value) {
  if (typeof part !== 'object' || part === null) return part === value
  return (
    typeof value === 'object' &&
    value !== null &&
    Object.keys(part).every((key) => isPartOf(part[key], value[key]))
  )
}
