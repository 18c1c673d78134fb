import { alternativesOf, definitionsOf, type JsonSchema } from '../../schema/json-schema.js'
import { isRecord } from '../../util/is-record.js'
import type { Selection } from '../../source/runtime/plan.js'
import { Problem } from '../response/problem.js'

type Chosen = Map<string, Chosen | undefined>

/** Every dotted path into `schema`. Lists are passed through, and a recursive type is entered once. */
export function pathsOf(root: JsonSchema): string[] {
  const definitions = definitionsOf(root)
  function walk(schema: JsonSchema | undefined, entered: string[]): string[] {
    if (!schema) return []
    if (schema.$ref) {
      return entered.includes(schema.$ref) ? [] : walk(definitions[schema.$ref], [...entered, schema.$ref])
    }
    const inner = alternativesOf(schema) ?? schema.allOf ?? (schema.items && [schema.items].flat())
    if (inner) return inner.flatMap((member) => walk(member, entered))
    return Object.entries(schema.properties ?? {}).flatMap(([name, member]) => [
      name,
      ...walk(member, entered).map((path) => `${name}.${path}`),
    ])
  }
  return [...new Set(walk(root, []))]
}

/** Reads `?fields=`. Naming a field and also a part of it gives the whole field. */
export function parseSelection(fields: string | string[], validPaths: ReadonlySet<string>): Selection {
  const root: Chosen = new Map()
  for (const path of String(fields)
    .split(',')
    .map((part) => part.trim())) {
    if (!validPaths.has(path)) {
      const valid = [...validPaths].join(', ')
      throw new Problem(
        400,
        `Query parameter fields has the unknown path ${JSON.stringify(path.slice(0, 100))}. The valid ones are: ${valid}.`,
      )
    }
    choose(root, path.split('.'))
  }
  return root
}

function choose(chosen: Chosen, [name, ...rest]: string[]): void {
  if (rest.length === 0) return void chosen.set(name!, undefined)
  if (!chosen.has(name!)) chosen.set(name!, new Map())
  const inner = chosen.get(name!)
  if (inner) choose(inner, rest)
}

/** The selected part of `value`, in the order that it has. */
export function trim(value: unknown, selection: Selection): unknown {
  if (!selection) return value
  if (Array.isArray(value)) return value.map((item) => trim(item, selection))
  if (!isRecord(value)) return value
  const kept = Object.keys(value).filter((name) => selection.has(name))
  return Object.fromEntries(kept.map((name) => [name, trim(value[name], selection.get(name))]))
}
