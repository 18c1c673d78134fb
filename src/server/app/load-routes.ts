import { readdir } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { FastifyPluginAsync } from 'fastify'
import { StartError } from '../../settings/setting.js'
import { describe } from '../../util/misuse.js'
import { Route } from '../route.js'

export interface RouteFiles {
  readonly routes: Route[]
  /** Fastify plugins that apply to all the routes. */
  readonly plugins: FastifyPluginAsync[]
}

export type Importer = (file: string) => Promise<unknown>

const CODE_FILE = /^[^._].*(?<!\.d|\.test|\.spec)\.m?[jt]s$/

/** Loads the default export of each file directly in `directory`, in name order. Folders are for what they import. */
export async function loadRoutes(directory: string, importFile: Importer): Promise<RouteFiles> {
  const names = await readdir(directory).catch(({ code }: NodeJS.ErrnoException) => {
    throw new StartError(`The routes directory ${directory} cannot be read: ${code}`)
  })
  const files: RouteFiles = { routes: [], plugins: [] }
  const servedBy = new Map<string, string>()

  for (const name of names.filter((name) => CODE_FILE.test(name)).sort()) {
    const module = (await importFile(resolve(directory, name)).catch((error: unknown) => {
      throw new StartError(
        `${name} cannot be loaded: ${error instanceof Error ? error.message : String(error)}`,
      )
    })) as Record<string, unknown>
    if (!Object.hasOwn(module, 'default')) {
      if (Object.values(module).some((value) => value instanceof Route)) {
        throw new StartError(`${name} has a route that would not be served; make it the default export`)
      }
      continue
    }
    for (const exported of [module.default].flat()) {
      if (typeof exported === 'function') {
        files.plugins.push(exported as FastifyPluginAsync)
      } else if (exported instanceof Route) {
        const { method, path } = Route.definitionOf(exported)
        const key = `${method} ${path.replace(/:\w+/g, ':')}`
        if (servedBy.has(key)) {
          throw new StartError(`${servedBy.get(key)} and ${name} both serve ${method} ${path}`)
        }
        servedBy.set(key, name)
        files.routes.push(exported)
      } else {
        throw new StartError(
          `${name} must export a route or a Fastify plugin as its default; it exports ${describe(exported)}`,
        )
      }
    }
  }
  if (files.routes.length === 0) {
    throw new StartError(`${directory} has no file whose default export is a route`)
  }
  return files
}

/** Imports a team's files, TypeScript included. Their `braid-bff` is this very one, installed beside them or not. */
export async function teamImporter(): Promise<Importer> {
  const { createJiti } = await import('jiti')
  const virtualModules = { 'braid-bff': await import('../../index.js') }
  // No cache on disk, which may be read-only.
  const jiti = createJiti(import.meta.url, {
    virtualModules,
    fsCache: false,
    interopDefault: false,
    sourceMaps: true,
  })
  return (file) => jiti.import(file)
}
