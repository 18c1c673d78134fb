import { existsSync, readFileSync } from 'node:fs'
import { createRequire, isBuiltin } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import type { Jiti, JitiOptions } from 'jiti'
import { warnOnce } from '../../util/spelling.js'
import { asModule } from './as-module.js'
import { compileImportedApi } from './imported-api.js'
import { BRAID, ProjectFiles } from './project-files.js'

export interface Importer {
  readonly project: ProjectFiles
  import(file: string): Promise<unknown>
}

interface ImporterOptions {
  /** Where to keep compiled files. A server keeps none, since its disk may be read-only. */
  readonly cacheDirectory?: string
  /** Hears of each file that an import leads to, before it is read. */
  readonly onFile?: (file: string) => void
}

/** For files that have been compiled. */
export const nativeImporter = (): Importer => ({
  project: new ProjectFiles((specifier, from) => {
    const file = join(from, '..', specifier)
    return specifier.startsWith('.') && existsSync(file) ? file : undefined
  }),
  import: (file) => import(pathToFileURL(file).href),
})

const TYPESCRIPT = /\.[cm]?tsx?$/
const THIS_BRAID = fileURLToPath(new URL('../../index.js', import.meta.url))
const LOADER = 'braid-bff:loader'
/** Sends a file's own imports through `loaderFor`. On its first line, so that every line keeps its number. */
const PRELUDE = `;[require, jitiImport] = require('${LOADER}').loaderFor(require, __filename);`
const START_OF_CODE = /^(?:#!.*\n)?(?:\s*['"]use strict['"];?)?/

/**
 * Imports a team's files, TypeScript included. Their `braid-bff` is this very one, installed beside them or not.
 * jiti would leave JavaScript to Node, which may find another copy of Braid, and makes its own instance of each
 * TypeScript module. So a JavaScript file that would lead to either is compiled too.
 */
export async function teamImporter({ cacheDirectory, onFile }: ImporterOptions = {}): Promise<Importer> {
  const { createJiti } = await import('jiti')
  const { transform: compiler, extensions } = createJiti(import.meta.url, { fsCache: false }).options
  const options: JitiOptions = {
    virtualModules: { [BRAID]: await import('../../index.js'), [LOADER]: { loaderFor } },
    fsCache: cacheDirectory ?? false,
    extensions: [...extensions!, '.jsx'],
    interopDefault: false,
    sourceMaps: true,
    transform(source) {
      const api = compileImportedApi(source.source, (code) => compiler!({ ...source, source: code }).code)
      const result = api ? { code: api } : compiler!(source)
      return { ...result, code: result.code.replace(START_OF_CODE, (start) => start + PRELUDE) }
    },
  }

  const resolved = new Map<string, string>()

  /** tsconfig's `paths` come last: they may also point at the mere types of a real package. */
  function resolve(specifier: string, from: string): string | undefined {
    if (specifier === BRAID || specifier.startsWith('data:') || isBuiltin(specifier)) return undefined
    const key = `${dirname(from)}\0${specifier}`
    const by = (tsconfigPaths: boolean) =>
      createJiti(from, { ...options, tsconfigPaths }).esmResolve(specifier, { try: true })
    try {
      const url = resolved.get(key) ?? by(false) ?? by(true)
      if (url) resolved.set(key, url)
      const file = url?.startsWith('file:') ? fileURLToPath(url) : undefined
      if (file) onFile?.(file)
      return file
    } catch (error) {
      return void warnOnce(`The paths of tsconfig.json are not used: ${(error as Error).message}`)
    }
  }

  const project = new ProjectFiles(resolve)

  function load(jiti: Jiti, filename: string, async: boolean): unknown {
    const isOwnScript = ProjectFiles.isOwn(filename) && !TYPESCRIPT.test(filename)
    if (isOwnScript && jiti.cache[filename]) return jiti.cache[filename].exports
    const reached = isOwnScript ? [...project.reachedFrom([filename])] : []
    if (reached.some((other) => TYPESCRIPT.test(other) || (other === BRAID && !findsThisBraid(filename)))) {
      return jiti.evalModule(readFileSync(filename, 'utf8'), { filename, async, forceTranspile: true })
    }
    if (async) return jiti.import(filename)
    // jiti would compile a required ES module, of which Node may have an instance already.
    return isOwnScript
      ? jiti.evalModule(readFileSync(filename, 'utf8'), { filename, forceTranspile: false })
      : jiti(filename)
  }

  const loading = new Map<string, Promise<unknown>>()

  /** Notes a file for as long as its top-level code runs, since jiti hands it out before that has ended. */
  async function importNoted(jiti: Jiti, file: string): Promise<unknown> {
    if (loading.has(file)) return load(jiti, file, true)
    const loaded = Promise.resolve().then(() => load(jiti, file, true))
    loading.set(file, loaded)
    return loaded.finally(() => loading.delete(file))
  }

  /** `require` and `import()` for one file. */
  function loaderFor(jiti: Jiti, from: string) {
    const require = (specifier: string): unknown => {
      const file = resolve(specifier, from)
      // A package may have another file for `require` than for `import`.
      return file && ProjectFiles.isOwn(file) ? load(jiti, file, false) : jiti(specifier)
    }
    const importFile = async (specifier: string) => {
      const file = resolve(specifier, from)
      if (!file) return jiti.import(specifier)
      // A file that is still loading itself may be part of a circle, and so cannot wait.
      if (loading.has(file) && !loading.has(from)) await loading.get(file)
      return asModule(await importNoted(jiti, file), file)
    }
    return [Object.assign(require, jiti), importFile]
  }

  const root = createJiti(import.meta.url, options)
  return { project, import: (file) => importNoted(root, file) }
}

function findsThisBraid(file: string): boolean {
  try {
    return createRequire(file).resolve(BRAID) === THIS_BRAID
  } catch {
    return false
  }
}
