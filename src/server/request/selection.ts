import type { Conjunction } from '../../schema/conjunction.js'
import type { SchemaNode } from '../../schema/node.js'
import { listPaths, namedMembersOf } from '../../schema/paths.js'
import { memoized } from '../../util/memoized.js'
import { BadParameter } from './bad-inputs.js'

/** The members that `?fields=` chose, each with its own; `undefined` chooses all of a member. */
export type Chosen = Map<string, Chosen | undefined>

/** As deep as a body may nest. */
const MAX_PATH_LENGTH = 128
/** Paths into a recursive type have no end, so only this many places of a DTO are kept. */
const MAX_KEPT_PLACES = 1000

interface Place {
  readonly members: Map<string, SchemaNode[]>
  readonly inner: Map<string, Place>
}

/** The reader of `?fields=`. Naming a field and also a part of it gives all of the field. */
export const selectionParserOf = memoized(
  ({ roots }: Conjunction): ((fields: string | string[]) => Chosen) => {
    const root: Place = { members: namedMembersOf(roots), inner: new Map() }
    let keptPlaces = 0
    let listed: string | undefined

    /** The members along a path, if it exists. A member's own name may hold dots. */
    function membersAlong(words: string[]): string[] | undefined {
      const names = []
      for (let place = root, start = 0; start < words.length;) {
        let end = start + 1
        let name = words[start]!
        while (!place.members.has(name)) {
          if (end === words.length) return undefined
          name += `.${words[end++]}`
        }
        const nodes = place.members.get(name)!
        names.push(name)
        start = end
        const inner = place.inner.get(name) ?? { members: namedMembersOf(nodes), inner: new Map() }
        if (!place.inner.has(name) && keptPlaces++ < MAX_KEPT_PLACES) place.inner.set(name, inner)
        place = inner
      }
      return names
    }

    return (fields) => {
      const chosen: Chosen = new Map()
      for (const path of String(fields)
        .split(',')
        .map((part) => part.trim())) {
        const words = path.split('.')
        const names = words.length > MAX_PATH_LENGTH ? undefined : membersAlong(words)
        if (!names) {
          listed ??= describePaths(roots)
          const quoted = JSON.stringify(path.slice(0, 100))
          const valid = listed ? `The valid ones are: ${listed}` : 'The answer has no members to choose from'
          throw new BadParameter('fields', `has the unknown path ${quoted}. ${valid}`)
        }
        choose(chosen, names)
      }
      return chosen
    }
  },
)

export function describePaths(roots: readonly SchemaNode[], quote = ''): string {
  const { paths, isComplete } = listPaths(roots)
  return paths.map((path) => quote + path + quote).join(', ') + (isComplete ? '' : ', and deeper ones')
}

function choose(chosen: Chosen, [name, ...rest]: string[]): void {
  if (rest.length === 0) return void chosen.set(name!, undefined)
  if (!chosen.has(name!)) chosen.set(name!, new Map())
  const inner = chosen.get(name!)
  if (inner) choose(inner, rest)
}
