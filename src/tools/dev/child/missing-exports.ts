import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { ProjectFiles } from '../../../server/app/project-files.js'
import { PlacedError } from '../fault.js'

/** Where jiti keeps the modules that it has run. */
const loaded = createRequire(import.meta.url).cache

const NAMED_IMPORT = /^import\s+(?:[\w$]+\s*,\s*)?\{([^}]*)\}\s*from\s*['"]([^'"]+)['"]/gm
const PLAIN_NAME = /^\s*(\w+)(?:\s+as\s+(\w+))?\s*$/

/**
 * Refuses an import of a name that a TypeScript file of the project does not export, as after a rename. Node would refuse
 * it too, but in compiled code it is merely `undefined`.
 */
export function expectExports(files: Iterable<string>, { resolve }: ProjectFiles): void {
  for (const file of files) {
    const text = readFileSync(file, 'utf8')
    for (const { 0: statement, 1: list, 2: specifier, index } of text.matchAll(NAMED_IMPORT)) {
      const target = resolve(specifier!, file)
      if (!target?.match(/\.m?ts$/) || !ProjectFiles.isOwn(target)) continue
      // Only what has been loaded: a file that gives nothing but types must not be run for this.
      const module = loaded[file] && (loaded[target]?.exports as object | undefined)
      if (!module) continue
      for (const entry of list!.split(',')) {
        const [, name, local = name] = PLAIN_NAME.exec(entry) ?? []
        const isUsed = new RegExp(String.raw`\b${local}\b`).test(text.replace(statement, ''))
        if (!name || name in module || !isUsed || mayExportType(target, name)) continue
        const line = text.slice(0, index).split('\n').length
        throw new PlacedError(`'${specifier}' has no export ${name}`, file, line)
      }
    }
  }
}

function mayExportType(file: string, name: string): boolean {
  const forms = String.raw`\*|type\s*\*|(declare\s|type\s|interface\s|namespace\s|const\s+enum\s)[\w\s]*?\b${name}\b|(type\s*)?\{[^}]*\b${name}\b`
  return new RegExp(String.raw`\bexport\s*(${forms})`).test(readFileSync(file, 'utf8'))
}
