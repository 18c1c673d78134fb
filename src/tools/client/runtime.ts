import { readFileSync } from 'node:fs'
import jsTokens from 'js-tokens'

// This file runs from dist/src/tools/client/.
const SOURCES = new URL('../../../../client/', import.meta.url)
const ENTRIES = ['methods', 'client']
const IMPORT = /^import [^']+'\.\/([\w-]+)\.js'\n/gm

/** What the generated file exports of the runtime. */
export const RUNTIME_EXPORTS = ['ApiMethod', 'ClientOptions', 'DegradedKind', 'Frozen', 'ProblemError']

/** The modules of client/ as one: each after those that it imports, with no imports and few exports. */
export function runtimeSource(): string {
  const modules = new Map<string, string>()
  function add(name: string): void {
    if (modules.has(name)) return
    const text = readFileSync(new URL(`${name}.ts`, SOURCES), 'utf8').replaceAll('\r\n', '\n')
    for (const [, imported] of text.matchAll(IMPORT)) add(imported!)
    modules.set(name, text.replace(IMPORT, ''))
  }
  ENTRIES.forEach(add)
  return [...modules.values()]
    .join('\n')
    .replace(/^export ((?:async )?\w+\*? (\w+))/gm, (exported, local: string, name: string) =>
      RUNTIME_EXPORTS.includes(name) ? exported : local,
    )
}

/** The names that `code` declares or takes from outside, which a type beside it must not hide. */
export function capitalisedNamesIn(code: string): string[] {
  const names = [...jsTokens(code)].filter(({ type }) => type === 'IdentifierName').map(({ value }) => value)
  return [...new Set(names)].filter((name) => /^[A-Z]/.test(name))
}
