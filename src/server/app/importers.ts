import { existsSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import type { Jiti, JitiOptions } from 'jiti'
import { warnOnce } from '../../util/spelling.js'
import { BRAID, ProjectFiles } from './project-files.js'

export interface Importer {
  readonly project: ProjectFiles
  import(file: string): Promise<unknown>
}

/** For files that have been compiled. */
export const nativeImporter = (): Importer => ({
  project: new ProjectFiles((specifier, from) => {
    const file = resolve(from, '..', specifier)
    return specifier.startsWith('.') && existsSync(file) ? file : undefined
  }),
  import: (file) => import(pathToFileURL(file).href),
})

const TYPESCRIPT = /\.[cm]?tsx?$/
const LOADER = 'braid-bff:loader'
/** Sends a file's own imports through `loaderFor`. On its first line, so that every line keeps its number. */
const PRELUDE = `;[require, jitiImport] = require('${LOADER}').loaderFor(require);`
const START_OF_CODE = /^(?:#!.*\n)?(?:\s*['"]use strict['"];?)?/

/**
 * Imports a team's files, TypeScript included. Their `braid-bff` is this very one, installed beside them or not.
 * jiti would leave JavaScript to Node, which finds the project's copy of Braid and makes its own instance of each
 * TypeScript module. So a JavaScript file that leads to either is compiled too.
 */
export async function teamImporter(directory: string): Promise<Importer> {
  const { createJiti } = await import('jiti')
  const { transform: compiler, extensions } = createJiti(import.meta.url, { fsCache: false }).options
  const options: JitiOptions = {
    virtualModules: { [BRAID]: await import('../../index.js'), [LOADER]: { loaderFor } },
    // No cache on disk, which may be read-only.
    fsCache: false,
    extensions: [...extensions!, '.jsx'],
    interopDefault: false,
    sourceMaps: true,
    transform(source) {
      const result = compiler!(source)
      return { ...result, code: result.code.replace(START_OF_CODE, (start) => start + PRELUDE) }
    },
  }
  const entry = join(resolve(directory), 'index.js')
  let root: Jiti
  try {
    root = createJiti(entry, { ...options, tsconfigPaths: true })
  } catch (error) {
    warnOnce(`The paths of tsconfig.json are not used: ${(error as Error).message}`)
    root = createJiti(entry, options)
  }

  const resolvers = new Map<string, Jiti>()
  const project = new ProjectFiles((specifier, from) => {
    if (!resolvers.has(from)) resolvers.set(from, createJiti(from, root.options))
    return fileOf(resolvers.get(from)!, specifier)
  })

  function mustCompile(file: string): boolean {
    if (!ProjectFiles.isOwn(file) || TYPESCRIPT.test(file)) return false
    return [...project.reachedFrom([file])].some((other) => other === BRAID || TYPESCRIPT.test(other))
  }

  /** `require` and `import()` for one file. */
  function loaderFor(jiti: Jiti) {
    const load = (specifier: string, async: boolean, usual: () => unknown): unknown => {
      const filename = specifier === BRAID ? undefined : fileOf(jiti, specifier)
      if (!filename || !mustCompile(filename)) return usual()
      const loaded = jiti.cache[filename]
      if (loaded) return loaded.exports
      return jiti.evalModule(readFileSync(filename, 'utf8'), { filename, async, forceTranspile: true })
    }
    const require = (specifier: string) => load(specifier, false, () => jiti(specifier))
    const importFile = async (specifier: string) => await load(specifier, true, () => jiti.import(specifier))
    return [Object.assign(require, jiti), importFile] as const
  }

  return { project, import: loaderFor(root)[1] }
}

function fileOf(jiti: Jiti, specifier: string): string | undefined {
  const url = jiti.esmResolve(specifier, { try: true })
  return url?.startsWith('file:') ? fileURLToPath(url) : undefined
}
