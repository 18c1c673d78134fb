import { readFileSync } from 'node:fs'
import { ProjectFiles, type Resolve } from '../project-files.js'
import { ALL, type Imported, type Outline, outlineOf, type Piece } from './outline.js'

/**
 * The names of the upstreams that the default exports of `entries` cannot reach. A route's function hides what it will
 * call, so this follows names through the files' text. Whatever it cannot follow counts as reached.
 */
export function unreachedUpstreams(entries: readonly string[], resolve: Resolve): Set<string> {
  const outlines = outlinesFrom(entries, resolve)
  if (!outlines) return new Set()
  const reached = new Map<Piece, string>()
  const followed = new Set<string>()

  function reachExport(file: string | undefined, wanted: string): void {
    const outline = outlines!.get(file ?? '')
    if (!outline || followed.size === followed.add(`${file}\0${wanted}`).size) return
    for (const [name, meaning] of outline.exports) {
      if (wanted !== ALL && wanted !== name) continue
      if (typeof meaning === 'string') reachName(file!, meaning, undefined)
      else reachImport(file!, meaning, undefined)
    }
    for (const from of outline.passesOn) reachExport(resolve(from, file!), wanted)
  }

  function reachImport(file: string, { from, name }: Imported, member: string | undefined): void {
    reachExport(resolve(from, file), name === ALL ? (member ?? ALL) : name)
  }

  function reachName(file: string, name: string, member: string | undefined): void {
    for (const meaning of outlines!.get(file)!.names.get(name) ?? []) {
      if ('from' in meaning) reachImport(file, meaning, member)
      else reached.set(meaning, file)
    }
  }

  for (const [file, { roots }] of outlines) for (const root of roots) reached.set(root, file)
  for (const entry of entries) reachExport(entry, 'default')
  for (const [{ uses, loads }, file] of reached) {
    for (const { name, member } of uses) reachName(file, name, member)
    for (const from of loads) reachExport(resolve(from, file), ALL)
  }

  const needed = new Set([...reached.keys()].flatMap(({ upstreams }) => upstreams))
  const declared = [...outlines.values()].flatMap(piecesOf).flatMap(({ upstreams }) => upstreams)
  return new Set(declared.filter((name) => !needed.has(name)))
}

/** Of `entries` and the project's files that they lead to. Nothing if one is in the dark, since it may import anything. */
function outlinesFrom(entries: readonly string[], resolve: Resolve): Map<string, Outline> | undefined {
  const outlines = new Map<string, Outline>()
  const files = new Set(entries)
  for (const file of files) {
    const outline = outlineOf(readFileSync(file, 'utf8'))
    if (!outline) return undefined
    outlines.set(file, outline)
    for (const specifier of [...outline.specifiers, ...piecesOf(outline).flatMap(({ loads }) => loads)]) {
      const found = resolve(specifier, file)
      if (!found && /^[.#]/.test(specifier)) return undefined
      if (found && ProjectFiles.isOwn(found)) files.add(found)
    }
  }
  return outlines
}

function piecesOf({ roots, names }: Outline): Piece[] {
  return [...roots, ...[...names.values()].flat().filter((meaning) => 'uses' in meaning)]
}
