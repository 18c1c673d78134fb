import { Stream } from 'node:stream'
import type { JsonSchema } from '../../schema/json-schema.js'
import { stringifyJson } from '../../schema/json.js'
import { compileBodyShape, conform } from '../../schema/shape.js'
import { declaring, describe } from '../../util/misuse.js'

// By their tags, since touching the globals of `fetch` would load it.
const CONTAINERS =
  /^(FormData|URLSearchParams|Headers|Blob|File|ReadableStream|(Shared)?ArrayBuffer|Map|Set|Promise)$/

/** Gives a function that strips and checks a call's body, and makes JSON of it. */
export function compileBody(name: string, schema: JsonSchema, method: string): (body: unknown) => string {
  const shape = declaring(name, () => compileBodyShape(schema, method))
  return (body) => {
    expectPlainData(name, body)
    const kept = conform(shape, body, name)
    const lost = findContainer(kept)
    if (lost) throw new TypeError(`${name} holds ${describe(lost)}, which JSON cannot express`)
    return stringifyJson(kept)
  }
}

/** Refuses a value that keeps its content elsewhere than in members, and so would be sent empty or garbled. */
export function expectPlainData(name: string, value: unknown): void {
  if (ArrayBuffer.isView(value) || isContainer(value)) {
    throw new TypeError(`${name} must be plain data; received ${describe(value)}`)
  }
}

function isContainer(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  return value instanceof Stream || CONTAINERS.test((value as Map<never, never>)[Symbol.toStringTag] ?? '')
}

function findContainer(value: unknown): object | undefined {
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return undefined
  if (isContainer(value)) return value
  for (const inner of Object.values(value)) {
    const found = findContainer(inner)
    if (found) return found
  }
  return undefined
}
