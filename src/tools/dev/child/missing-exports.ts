import { readFileSync } from 'node:fs'
import type { Importer } from '../../../server/app/importers.js'
import { ProjectFiles } from '../../../server/app/project-files.js'
import { PlacedError } from '../fault.js'

const NAMED_IMPORT = /^import\s+(?:[\w$]+\s*,\s*)?\{([^}]*)\}\s*from\s*['"]([^'"]+)['"]/gm
const PLAIN_NAME = /^\s*(\w+)(?:\s+as\s+(\w+))?\s*$/

/**
 * Refuses an import of a name that a TypeScript file of the project does not export, as after a rename. Node would refuse
 * it too, but in compiled code it is merely `undefined`.
 */
export async function expectExports(files: Iterable<string>, importer: Importer): Promise<void> {
  for (const file of files) {
    const text = readFileSync(file, 'utf8')
    for (const { 0: statement, 1: list, 2: specifier, index } of text.matchAll(NAMED_IMPORT)) {
      const target = importer.project.resolve(specifier!, file)
      if (!target?.match(/\.m?ts$/) || !ProjectFiles.isOwn(target)) continue
      const module = Object(await importer.import(target)) as object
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
