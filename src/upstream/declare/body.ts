import { hash, randomUUID } from 'node:crypto'
import { parseJson, stringifyJson } from '../../schema/json.js'
import { Place } from '../../schema/place.js'
import { compileBodyShape, conform, type Shape } from '../../schema/shape.js'
import { isRecord } from '../../util/is-record.js'
import { memoized } from '../../util/memoized.js'
import { declaring, describe } from '../../util/misuse.js'
import type { Invocation } from '../client/invocation.js'
import { FORM, MULTIPART, TEXT } from '../client/labelled-body.js'
import { newFormData } from '../http/undici.js'
import { formOf } from '../http/url-encoding.js'
import { expectPlainData, findContainer } from './plain-data.js'
import type { OperationSpec } from './spec.js'

export const CONTENT_TYPES = { json: undefined, form: FORM, multipart: MULTIPART, text: TEXT }

/** Strips, checks and encodes a call's body. */
export type EncodeBody = (body: unknown) => Pick<Invocation, 'body' | 'bodyValue' | 'parts'>

export const ANY_TEXT = { type: 'string' }

export function compileBody(label: string, spec: OperationSpec, isWrite: boolean): EncodeBody | undefined {
  const {
    method = 'GET',
    bodyType = 'json',
    body: schema = bodyType === 'text' ? ANY_TEXT : undefined,
  } = spec
  if (!schema) return undefined
  const name = `The body of ${label}`
  const shape = declaring(name, () => compileBodyShape(schema, method))
  const wanted = bodyType === 'text' ? 'string' : 'object'
  if (bodyType !== 'json' && !Place.top(schema).admits(wanted)) {
    throw new TypeError(
      `${label}: with bodyType ${describe(bodyType)}, body must be the schema of a${wanted === 'object' ? 'n' : ''} ${wanted}`,
    )
  }

  return (given) => {
    expectPlainData(name, given)
    if (bodyType === 'multipart') return multipartOf(name, shape, given, isWrite)
    const bodyValue = checked(name, shape, given)
    if (bodyType === 'json') return { body: stringifyJson(bodyValue), bodyValue, parts: undefined }
    if (bodyType === 'form') return { body: formOf(fieldsOf(name, bodyValue)), bodyValue, parts: undefined }
    if (typeof bodyValue !== 'string') {
      throw new TypeError(`${name} must be a string; received ${describe(given)}`)
    }
    return { body: bodyValue, bodyValue, parts: undefined }
  }
}

function checked(name: string, shape: Shape, given: unknown): unknown {
  const kept = conform(shape, given, name)
  const lost = findContainer(kept)
  if (lost) throw new TypeError(`${name} holds ${describe(lost)}, which JSON cannot express`)
  return kept
}

/** By way of JSON, so that a date or an instance of a class says the same in a form. */
function fieldsOf(name: string, value: unknown): Record<string, unknown> {
  if (!isRecord(value)) throw new TypeError(`${name} must be a record of fields; received ${describe(value)}`)
  return parseJson(stringifyJson(value)) as Record<string, unknown>
}

/** A list repeats its name, a record is JSON, and bytes are a file. To the schema, a file is a string. */
function multipartOf(name: string, shape: Shape, given: unknown, isWrite: boolean): ReturnType<EncodeBody> {
  const files = new Map<unknown, Blob | Uint8Array>()
  const standIn = (value: unknown): unknown => {
    if (!(value instanceof Blob || value instanceof Uint8Array)) return value
    const mark = `\0file ${files.size} ${identityOf(value, isWrite)}`
    files.set(mark, value)
    return mark
  }
  const each = (record: object, change: (value: unknown) => unknown) =>
    Object.fromEntries(
      Object.entries(record).map(([key, value]) => [
        key,
        Array.isArray(value) ? value.map(change) : change(value),
      ]),
    )
  const fields = fieldsOf(name, checked(name, shape, isRecord(given) ? each(given, standIn) : given))

  const parts = newFormData()
  for (const [key, value] of Object.entries(fields)) {
    for (const item of [value].flat()) {
      const file = files.get(item)
      if (file) parts.append(key, file instanceof Blob ? file : new Blob([file]))
      else parts.append(key, typeof item === 'string' ? item : item === null ? '' : stringifyJson(item))
    }
  }
  return { body: stringifyJson(fields), bodyValue: each(fields, (value) => files.get(value) ?? value), parts }
}

const uniqueIdOf = memoized<Blob, string>(() => randomUUID())

/** A blob cannot be read at once. So a read shares no call by it, while a write's must be the same on another try. */
function identityOf(file: Blob | Uint8Array, isWrite: boolean): string {
  if (!(file instanceof Blob)) return hash('sha256', file, 'base64url')
  return isWrite ? JSON.stringify([(file as Partial<File>).name, file.type, file.size]) : uniqueIdOf(file)
}
