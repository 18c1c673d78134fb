import { statementsOf, type Word } from './statements.js'

/** Stands for every export of a file. */
export const ALL = '*'

/** An export of another file, by the specifier that names it. */
export interface Imported {
  readonly from: string
  readonly name: string
}

/** A piece of top-level code, and what it mentions. */
export interface Piece {
  /** Each name, with the member that follows it if one does. */
  readonly uses: { name: string; member: string | undefined }[]
  /** What it loads with `require` or `import()`. */
  readonly loads: string[]
  readonly upstreams: string[]
}

/** What a file's top level declares, imports and exports. */
export interface Outline {
  /** The code that has an effect whether anything refers to it or not. */
  readonly roots: Piece[]
  /** By name: an import, or code that does nothing until it is used, which a function or an upstream is. */
  readonly names: Map<string, (Piece | Imported)[]>
  readonly exports: Map<string, string | Imported>
  /** The files that it names in any static import or export. */
  readonly specifiers: string[]
  /** Those of `export * from`. */
  readonly passesOn: string[]
}

/** Nothing if the file cannot be followed, as when it computes what it imports. */
export function outlineOf(code: string): Outline | undefined {
  const statements = statementsOf(code)
  if (!statements || statements.some((words) => words.some((_, at) => loadAt(words, at) === null))) {
    return undefined
  }
  const outline: Outline = { roots: [], names: new Map(), exports: new Map(), specifiers: [], passesOn: [] }
  for (const words of statements) if (!addLinks(outline, words)) addCode(outline, words)
  return outline
}

/** Whether the statement is an import, or an export of a list. */
function addLinks(outline: Outline, words: Word[]): boolean {
  const [first, second] = words.map(({ text }) => text)
  const isImport =
    first === 'import' && second !== '(' && second !== '.' && !words.some(({ text }) => text === '=')
  if (!isImport && !(first === 'export' && (second === '{' || second === '*'))) return false
  if (second === 'type' && words[2]?.text !== 'from') return true
  const end = words.findIndex(({ kind, depth }) => kind === 'string' && depth === 0)
  const from = words[end]?.text
  if (from !== undefined) outline.specifiers.push(from)

  const entries: Word[][] = [[]]
  for (const word of words.slice(1, from === undefined ? undefined : Math.max(1, end - 1))) {
    if (/^[,{}]$/.test(word.text)) entries.push([])
    else entries.at(-1)!.push(word)
  }
  // Those of two or four words begin with `type`.
  for (const entry of entries.filter(({ length }) => length % 2 === 1)) {
    const { text, depth } = entry[0]!
    const name = depth === 0 && text !== ALL ? 'default' : text
    const alias = entry.at(-1)!.text
    if (isImport) define(outline, alias, { from: from!, name })
    else if (alias === ALL) outline.passesOn.push(from!)
    else outline.exports.set(alias, from === undefined ? name : { from, name })
  }
  return true
}

const FUNCTION = /^(?:async )?function (?:\* )?(\S+)/
const ARROW_OR_UPSTREAM = /^(?:async )?(?:\( \)|\S+) (?:: [^=]*)?=> |^upstream \( \)$/

function addCode(outline: Outline, words: Word[]): void {
  // What stands outside all brackets: `export const users = upstream ( )`.
  const outer = words
    .flatMap(({ text, kind, depth }) => (depth > 0 ? [] : kind === 'string' ? '""' : text))
    .join(' ')
  const [, exported, isDefault, code] = /^(export )?(default )?(.*)/s.exec(outer)!
  const [, constant, value = code!] = /^const (\S+) (?:: [^=]*)?= (.*)/s.exec(code!) ?? []
  const declared = constant ?? FUNCTION.exec(code!)?.[1]
  const name = declared ?? (isDefault && 'default')
  const isInert = FUNCTION.test(value) || (ARROW_OR_UPSTREAM.test(value) && !value.includes(' , '))
  if (!name || !isInert) return void outline.roots.push(pieceOf(words))
  define(outline, name, pieceOf(words))
  if (exported) outline.exports.set(isDefault ? 'default' : name, name)
}

function define({ names }: Outline, name: string, meaning: Piece | Imported): void {
  names.set(name, [...(names.get(name) ?? []), meaning])
}

function pieceOf(words: Word[]): Piece {
  const piece: Piece = { uses: [], loads: [], upstreams: [] }
  words.forEach(({ text, kind }, at) => {
    if (kind !== 'name') return
    const [next, second] = words.slice(at + 1, at + 3)
    if (text === 'upstream' && next?.text === '(' && second?.kind === 'string') {
      piece.upstreams.push(second.text)
    }
    const load = loadAt(words, at)
    if (load) piece.loads.push(load)
    if (!isMember(words, at)) {
      piece.uses.push({ name: text, member: next?.text === '.' ? second?.text : undefined })
    }
  })
  return piece
}

/** The specifier of a `require` or an `import()` that starts here; `null` if it is computed. */
function loadAt(words: Word[], at: number): string | null | undefined {
  const [word, open, specifier, close] = words.slice(at, at + 4)
  if (word!.kind !== 'name' || !/^(require|import)$/.test(word!.text) || open?.text !== '(') return undefined
  return specifier?.kind === 'string' && /^[),]$/.test(close?.text ?? '') ? specifier.text : null
}

/** After a dot, or as a key. */
function isMember(words: Word[], at: number): boolean {
  return (
    words[at - 1]?.kind === 'other' &&
    (/^\??\.$/.test(words[at - 1]!.text) ||
      (/^[{,]$/.test(words[at - 1]!.text) && words[at + 1]?.text === ':'))
  )
}
