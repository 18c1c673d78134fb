import type { OperationSpec } from '../../../upstream/declare/spec.js'
import { UnsupportedError } from '../errors.js'
import { Applying } from '../schemas/applying.js'
import { type Reading, recordOf } from '../schemas/containers.js'
import { allowsAnything, type Schema, within } from '../schemas/schema.js'
import { typesOf } from '../schemas/value-types.js'
import type { Media } from './described.js'
import { bestOf, type Choice, isPlainJson } from './media.js'
import { fieldOf, recordOfFields } from './parameters.js'

export interface Body {
  readonly body?: Schema
  readonly bodyType?: OperationSpec['bodyType']
  readonly contentType?: string
  readonly isRaw?: boolean
}

export function bodyOf(content: readonly Media[], reading: Reading): Body {
  const choice = bestOf(content, 'request')
  if (!choice) return {}
  const { kind, header, schema } = choice
  if (kind === 'raw') return { isRaw: true }
  if (kind === 'text') return { bodyType: kind, contentType: header === 'text/plain' ? undefined : header }
  if (kind !== 'json') return { bodyType: kind, body: formOf(choice, reading) }
  return { body: reading.read(schema ? [schema] : []), contentType: isPlainJson(header) ? undefined : header }
}

const JOINED_LIST = { type: 'string', description: 'A list. Give it as the text that is to be sent.' }
const JSON_FIELD = { type: 'string', description: 'Give it as JSON text.' }
const JSON_PART = {
  type: 'string',
  format: 'binary',
  description: "Give it as `new Blob([JSON.stringify(value)], { type: 'application/json' })`.",
}

function formOf(choice: Choice, reading: Reading): Schema {
  const { schema, fields, joined = [], type } = choice
  const anyFields = { type: 'object', additionalProperties: true }
  if (fields) {
    return (
      recordOfFields(fields.map((field) => fieldOf(field, reading, joined.includes(field.name)))) ?? anyFields
    )
  }
  if (!schema) return anyFields
  const schemas = new Applying([schema])
  if (typesOf(schemas)?.includes('object') === false) {
    throw new UnsupportedError(`its ${type} body is not an object of fields`)
  }
  const changes =
    schemas.unions().length > 0 ? new Map<string, Change>() : encodingsOf(choice, schemas, reading)
  if (changes.size === 0) {
    const form = reading.read([schema])
    return allowsAnything(form) ? anyFields : form
  }
  const form = recordOf(schemas, reading)
  const nameOf = (name: string) => changes.get(name)?.name ?? name
  const members = Object.entries(form.properties ?? {}).map(
    ([name, own]) => [nameOf(name), changes.get(name)?.schema ?? own] as const,
  )
  return { ...form, required: form.required?.map(nameOf), properties: Object.fromEntries(members) }
}

type Change = { name?: string; schema?: Schema }

/** Braid writes a form in one way. A field that the document wants otherwise gets another name, or is given ready made. */
function encodingsOf(choice: Choice, form: Applying, reading: Reading): Map<string, Change> {
  const { kind, joined = [], deep = [], asJson = [] } = choice
  const changes = new Map<string, Change>()
  for (const [name, parts] of form.members()) {
    if (asJson.includes(name)) changes.set(name, { schema: kind === 'form' ? JSON_FIELD : JSON_PART })
    else if (joined.includes(name) && typesOf(new Applying(parts))?.includes('array')) {
      changes.set(name, { schema: JOINED_LIST })
    } else if (deep.includes(name) && isListOfScalars(reading.read(parts))) {
      changes.set(name, { name: `${name}[]` })
    }
  }
  return changes
}

/** A list of records is numbered in brackets anyway. */
function isListOfScalars(schema: Schema): boolean {
  const isScalar = ({ type }: Schema) => type !== undefined && !/object|array/.test(String(type))
  return within(schema, 'same value').some(({ items }) => items !== undefined && isScalar(items))
}
