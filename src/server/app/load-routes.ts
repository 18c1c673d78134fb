import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { basename, join, sep } from 'node:path'
import { isModuleNamespaceObject } from 'node:util/types'
import type { FastifyPluginAsync } from 'fastify'
import { StartError } from '../../settings/setting.js'
import { isRecord } from '../../util/is-record.js'
import { describe } from '../../util/misuse.js'
import { Route } from '../route.js'
import type { Importer } from './importers.js'
import { CODE_FILE } from './project-files.js'

export interface RouteFiles {
  readonly routes: Route[]
  /** Fastify plugins that apply to all the routes. */
  readonly plugins: FastifyPluginAsync[]
}

/** Code that has no effect. It may be a guard that its author counts on, so the start tells of it. */
export interface Unused {
  readonly file: string
  readonly why: string
  /** Its name says that it is not to be served, as a test's does. */
  readonly isIntended: boolean
}

const SET_ASIDE = /(^|[\\/])[._]|\.(d|test|spec)\.[cm]?[jt]sx?$/
const LOOKS_LIKE_CODE = /\.([cm]?[jt]sx?|es6?|coffee)(?![a-z\d])(?!\.map$)/i

/** Loads the default export of each file directly in `directory`, in name order. Folders are for what they import. */
export async function loadRoutes(
  directory: string,
  importer: Importer,
): Promise<RouteFiles & { unused: Unused[] }> {
  const files = { routes: [] as Route[], plugins: [] as FastifyPluginAsync[], unused: [] as Unused[] }
  const names = listFiles(directory).filter((name) => LOOKS_LIKE_CODE.test(basename(name)))
  const entries = names.filter((name) => !name.includes(sep) && CODE_FILE.test(name) && !SET_ASIDE.test(name))
  const pathOf = (name: string) => realpathSync(join(directory, name))
  const servedBy = new Map<string, string>()
  const modules = new Map<string, Record<string, unknown>>()
  const serving: string[] = []

  for (const name of entries) {
    const module = await importModule(name, async () => importer.import(pathOf(name)))
    modules.set(name, module)
    if (!Object.hasOwn(module, 'default')) {
      if (Object.values(module).some((value) => value instanceof Route)) {
        throw new StartError(`${name} has a route that would not be served; make it the default export`)
      }
      continue
    }
    serving.push(name)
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
        throw new StartError(notARoute(name, exported))
      }
    }
  }
  if (files.routes.length === 0) {
    throw new StartError(`${directory} has no file whose default export is a route`)
  }

  const used = importer.project.reachedFrom(serving.map(pathOf))
  for (const file of names.filter((name) => !used.has(pathOf(name)) && !isEmpty(pathOf(name)))) {
    const why = modules.has(file)
      ? 'it has no default export, and no route imports it'
      : `it is not loaded by ${file.includes(sep) ? 'itself, being in a folder' : 'its name'}, and no route imports it`
    files.unused.push({ file, why, isIntended: SET_ASIDE.test(file) })
  }
  for (const [file, module] of modules) {
    const left = Object.keys(module).find(
      (name) => module[name] instanceof Route && !files.routes.includes(module[name]),
    )
    if (left) {
      files.unused.push({ file, why: `its route ${left} is not in its default export`, isIntended: false })
    }
  }
  return files
}

/** Gives the module's exports as an ES module has them. */
async function importModule(name: string, load: () => Promise<unknown>): Promise<Record<string, unknown>> {
  const ending = CODE_FILE.exec(name)![0]
  if (ending !== ending.toLowerCase()) {
    throw new StartError(`${name} cannot be loaded; write ${ending} in small letters`)
  }
  const exported = await load().catch((error: unknown) => {
    throw new StartError(
      `${name} cannot be loaded: ${error instanceof Error ? error.message : String(error)}`,
    )
  })
  // Node gives the exports of a CommonJS file as its default. They may be those of a compiled ES module.
  const isNamespace = isModuleNamespaceObject(exported)
  const inner = isNamespace ? (exported as { default?: unknown }).default : exported
  const isCommonJs = isNamespace && (/\.cjs$/.test(name) || (isRecord(inner) && inner.__esModule === true))
  const module = isCommonJs ? inner : exported
  return isRecord(module) && !(module instanceof Route) ? module : { default: module }
}

function notARoute(name: string, exported: unknown): string {
  if (isRecord(exported) && exported.constructor?.name === 'Route') {
    return `${name} exports a route that another copy of Braid made; run that copy, or keep the route in the project`
  }
  return `${name} must export a route or a Fastify plugin as its default; it exports ${describe(exported)}`
}

/** Of a compiled file that held only types. */
function isEmpty(file: string): boolean {
  return /^(export \{\};|\/\/.*|\s)*$/.test(readFileSync(file, 'utf8'))
}

/** The files in `directory` and its folders, by their paths within it. Packages and hidden folders are left out. */
function listFiles(directory: string, folder = ''): string[] {
  let entries
  try {
    entries = readdirSync(join(directory, folder), { withFileTypes: true })
  } catch (error) {
    if (folder) return []
    throw new StartError(
      `The routes directory ${directory} cannot be read: ${(error as NodeJS.ErrnoException).code}`,
    )
  }
  const files = entries.flatMap((entry) => {
    const name = join(folder, entry.name)
    if (entry.isDirectory()) return /^(\.|node_modules$)/.test(entry.name) ? [] : listFiles(directory, name)
    const target = statSync(join(directory, name), { throwIfNoEntry: false })
    // A link that leads nowhere is refused by name, unless it is an editor's lock.
    return target?.isFile() || (!target && !folder && CODE_FILE.test(name) && !SET_ASIDE.test(name))
      ? name
      : []
  })
  return files.sort()
}
