import { type Batch, type BatchValues, type Operation, UpstreamFailure } from '../../policy/call.js'
import type { JsonSchema } from '../../schema/json-schema.js'
import { compileShape } from '../../schema/shape.js'
import { isRecord } from '../../util/is-record.js'
import { declaring, describe, expectWholeNumber } from '../../util/misuse.js'
import { checkKeys } from '../../util/spelling.js'
import { compilePathTemplate, encodeValue } from './path-template.js'
import type { BatchSpec, OperationSpec } from './spec.js'

const READ_METHODS = ['GET', 'HEAD', 'OPTIONS']
const METHODS = [...READ_METHODS, 'POST', 'PUT', 'PATCH', 'DELETE']
const KEYS: (keyof OperationSpec)[] = ['method', 'path', 'query', 'body', 'response', 'batch']
const BATCH_KEYS: (keyof BatchSpec)[] = ['path', 'key', 'separator', 'maxSize', 'maxUrlLength']
const BATCH_PATH = /^([^{}]*[?&])([^{}?&=]+=)\{(\w+)\}$/

export function compileOperation(upstream: string, name: string, spec: OperationSpec): Operation {
  checkKeys(`Operation ${upstream}.${name}`, spec, KEYS)
  const { method = 'GET', response, batch } = spec
  if (!METHODS.includes(method)) {
    throw new TypeError(
      `${upstream}.${name}: method is one of ${METHODS.join(', ')}; received ${describe(method)}`,
    )
  }
  const read =
    response && declaring(`The response of ${upstream}.${name}`, () => compileReader(upstream, response))
  const single = { name, method, isWrite: !READ_METHODS.includes(method), read, batch: undefined }
  if (batch === undefined) return single
  if (
    method !== 'GET' ||
    !read ||
    spec.query ||
    spec.body ||
    compilePathTemplate(spec.path).names.length !== 1
  ) {
    throw new TypeError(
      `${upstream}.${name}: only a GET with a response and a single argument can have a batch form`,
    )
  }
  return {
    ...single,
    batch: compileBatch(upstream, single, typeof batch === 'string' ? { path: batch } : batch),
  }
}

function compileReader(upstream: string, schema: JsonSchema): (json: unknown) => unknown {
  const shape = compileShape(schema, 'upstream')
  return (json) => {
    const value = shape.normalize(json ?? null)
    if (shape.passes(value)) return value
    if (value === null) throw new UpstreamFailure(upstream, 'not-found', 'the answer is empty')
    throw new UpstreamFailure(
      upstream,
      'invalid',
      `the body does not fit the schema: ${shape.explain(value, 'it')}`,
    )
  }
}

function compileBatch(upstream: string, single: Operation, spec: BatchSpec): Batch {
  checkKeys(`The batch of ${upstream}.${single.name}`, spec, BATCH_KEYS)
  const [, start, parameter, placeholder] = BATCH_PATH.exec(spec.path) ?? []
  if (!start || !parameter || !placeholder) {
    throw new TypeError(
      `${upstream}.${single.name}: a batch path reads like /users?id={id}; received ${describe(spec.path)}`,
    )
  }
  const { key = placeholder, separator, maxSize = 100, maxUrlLength = 4096 } = spec
  expectWholeNumber(`${upstream}.${single.name}: maxSize`, maxSize)
  expectWholeNumber(`${upstream}.${single.name}: maxUrlLength`, maxUrlLength)
  const head = compilePathTemplate(start + parameter).fill([])
  const joint = separator === undefined ? `&${parameter}` : encodeURI(separator)

  return {
    operation: { ...single, read: (json) => indexById(upstream, json ?? [], key, single.read!) },
    maxSize,
    split(ids, basePath) {
      const calls: { ids: string[]; path: string }[] = []
      let last
      for (const id of ids) {
        if (
          last &&
          last.ids.length < maxSize &&
          last.path.length + joint.length + id.length <= maxUrlLength
        ) {
          last.ids.push(id)
          last.path += joint + id
        } else {
          calls.push((last = { ids: [id], path: basePath + head + id }))
        }
      }
      return calls
    },
  }
}

/** Ids are compared as they stand in a URL, so 7 and "7" are one. Each item is checked alone, for each who asks. */
function indexById(
  upstream: string,
  items: unknown,
  key: string,
  read: (json: unknown) => unknown,
): BatchValues {
  if (!Array.isArray(items)) {
    throw new UpstreamFailure(upstream, 'invalid', 'the body of a batch is not a list')
  }
  const byId = new Map<string, unknown>()
  let anonymous = 0
  for (const item of items as unknown[]) {
    try {
      if (item !== null) byId.set(encodeValue(key, isRecord(item) ? item[key] : undefined), item)
    } catch {
      anonymous++
    }
  }
  return (id) => {
    const item = byId.get(id)
    if (item === undefined) {
      // An item with no id may be the very one that was asked for.
      return anonymous > 0
        ? new UpstreamFailure(upstream, 'invalid', `the batch holds an item with no ${key}`)
        : new UpstreamFailure(upstream, 'not-found', 'absent from the batch')
    }
    try {
      return read(item)
    } catch (failure) {
      return failure
    }
  }
}
