import { compileFunction } from 'node:vm'
import { ownCopy } from '../util/copy.js'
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
    const fallback = schema.default === undefined ? '' : ` else copy[${key}] = ownCopy(defaults[${index}])`
    return `if (${own}(member = value[${key}]) !== undefined) copy[${key}] = normalize${index}(member);${fallback}`
  })
  const code = `return (value) => {
    if (!isRecord(value)) return value
    const copy = {}
    let member
    ${steps.join('\n')}
    return copy
  }`
  const names = ['isRecord', 'ownCopy', 'defaults', ...members.map((_, index) => `normalize${index}`)]
  const make = compileFunction(code, names) as (...parts: unknown[]) => Normalize
  return make(
    isRecord,
    ownCopy,
    members.map(([, schema]) => schema.default),
    ...members.map(([, schema]) => compile(schema)),
  )
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
