import type { OperationSpec } from '../../../upstream/declare/spec.js'
import { UnsupportedError } from '../errors.js'
import { Applying } from '../schemas/applying.js'
import { type Reading, recordOf } from '../schemas/containers.js'
import { allowsAnything, type Schema } from '../schemas/schema.js'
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

function formOf({ schema, fields, joined = [], type }: Choice, reading: Reading): Schema {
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
  const members = schemas.members()
  const lists = joined.filter((name) => typesOf(new Applying(members.get(name) ?? []))?.includes('array'))
  if (lists.length === 0 || schemas.unions().length > 0) {
    const form = reading.read([schema])
    return allowsAnything(form) ? anyFields : form
  }
  // A form's list always repeats its name, so one that must be joined is given as text.
  const form = recordOf(schemas, reading)
  for (const name of lists.filter((name) => form.properties?.[name])) {
    form.properties![name] = {
      type: 'string',
      description: 'A list. Give it as the text that is to be sent.',
    }
  }
  return form
}
