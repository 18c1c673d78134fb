import { distance } from 'fastest-levenshtein'

const warned = new Set<string>()
const MAX_WARNINGS = 1000

/** A name without what conventions differ in: case, `_` and `-`. */
export function looseName(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '')
}

/** The one of `known` that `name` is most likely a misspelling of. */
export function spellingOf(name: string, known: readonly string[]): string | undefined {
  const given = looseName(name)
  const letters = (word: string) => [...word].sort().join('')
  // Two changes turn one short word into another, such as `auth` into `path`, unless they only swap letters.
  const allowed = (word: string) => (word.length >= 7 || letters(word) === letters(given) ? 2 : 1)
  return known
    .map((word) => ({ word, edits: distance(given, looseName(word)) }))
    .sort((a, b) => a.edits - b.edits)
    .find(({ word, edits }) => edits <= allowed(looseName(word)))?.word
}

/** Refuses a misspelt key, whose meaning would be lost in silence. Any other unknown one may be its author's own. */
export function checkKeys(owner: string, given: object, known: readonly string[]): void {
  for (const key in given) {
    if (known.includes(key) || (given as Record<string, unknown>)[key] === undefined) continue
    const absent = known.filter((name) => !(name in given))
    const meant = spellingOf(key, absent)
    if (meant) throw new TypeError(`${owner} has no key ${key}; it is spelt ${meant}`)
    warnOnce(`${owner} has the unknown key ${key}, which is ignored. It takes ${known.join(', ')}.`)
  }
}

/** Through the process, since declarations are made before there is a log. */
export function warnOnce(message: string, code?: string): void {
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return
  warned.add(message)
  process.emitWarning(message, { type: 'BraidWarning', code })
}
