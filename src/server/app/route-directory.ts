import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { basename, join, sep } from 'node:path'
import { StartError } from '../../settings/setting.js'
import { CODE_FILE } from './project-files.js'

const LOOKS_LIKE_CODE = /(?<!\.d)\.([cm]?[jt]sx?|es6?|coffee)(?![a-z\d]|\.map$)/i
const SET_ASIDE = /(^|[\\/])([._]|tests?[\\/])|\.(test|spec)\.[cm]?[jt]sx?$/

/** Whether a file's name says that it is not to be served, as a test's does. */
export function isSetAside(name: string): boolean {
  return SET_ASIDE.test(name)
}

/** Whether Braid loads the file itself. Those in folders are for routes to import. */
export function isEntry(name: string): boolean {
  return !name.includes(sep) && CODE_FILE.test(name) && !isSetAside(name)
}

/** The files that look like code in `directory` and its folders, by their paths within it and in their order. */
export function listCode(directory: string): string[] {
  const visited = new Set<string>()

  function within(folder: string): string[] {
    const path = realpathSync(join(directory, folder))
    if (visited.has(path)) return []
    visited.add(path)
    return readdirSync(path).flatMap((entry) => {
      const name = join(folder, entry)
      try {
        if (statSync(join(path, entry)).isDirectory()) {
          return /^(\.|node_modules$)/.test(entry) ? [] : within(name)
        }
      } catch {
        // Such as a link that leads nowhere. If Braid is to load it, that fails by name.
        if (!isEntry(name)) return []
      }
      return LOOKS_LIKE_CODE.test(basename(name)) ? name : []
    })
  }

  try {
    return within('').sort()
  } catch (error) {
    throw new StartError(
      `The routes directory ${directory} cannot be read: ${(error as NodeJS.ErrnoException).code}`,
    )
  }
}

/** As a compiled file is that held only types. */
export function isEmpty(file: string): boolean {
  return readFileSync(file, 'utf8')
    .split('\n')
    .every((line) => /^(export \{\};|\/\/.*)?$/.test(line.trim()))
}
