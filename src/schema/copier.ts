import { compileFunction } from 'node:vm'
import { deepCopy } from '../util/copy.js'
import { isRecord } from '../util/is-record.js'
import type { JsonSchema } from './json-schema.js'

export type Normalize = (value: unknown) => unknown

/** Copies a record's declared members. Generated, as validators are: a loop over names would look each one up anew. */
export function compileCopier(
  properties: Record<string, JsonSchema>,
  compile: (schema: JsonSchema) => Normalize,
): Normalize {
  const members = Object.entries(properties).filter(([name]) => name !== '__proto__')
  const steps = members.map(([name, schema], index) => {
    const key = JSON.stringify(name)
    const own = name in Object.prototype ? `Object.hasOwn(value, ${key}) && ` : ''
    const fallback = schema.default === undefined ? '' : ` else copy[${key}] = deepCopy(defaults[${index}])`
    return `if (${own}(member = value[${key}]) !== undefined) copy[${key}] = normalize${index}(member);${fallback}`
  })
  const code = `return (value) => {
    if (!isRecord(value)) return value
    const copy = {}
    let member
    ${steps.join('\n')}
    return copy
  }`
  const names = ['isRecord', 'deepCopy', 'defaults', ...members.map((_, index) => `normalize${index}`)]
  const make = compileFunction(code, names) as (...parts: unknown[]) => Normalize
  return make(
    isRecord,
    deepCopy,
    members.map(([, schema]) => schema.default),
    ...members.map(([, schema]) => compile(schema)),
  )
}
