import { fileURLToPath } from 'node:url'
import { nativeImporter, teamImporter } from '../server/app/importers.js'
import { type LoadedFiles, loadRoutes } from '../server/app/load-routes.js'

const BUILT_ROUTES = fileURLToPath(new URL('../../routes', import.meta.url))

/** The files of `--routes`, or else those built from this package's own routes/. */
export async function routeFiles(directory: string | undefined) {
  if (directory === undefined) return loadRoutes(BUILT_ROUTES, nativeImporter())
  return loadRoutes(directory, await teamImporter())
}

/** For a command that has no log. */
export function printUnused({ unused }: LoadedFiles): void {
  for (const { message, isIntended } of unused) if (!isIntended) console.error(`braid-bff: ${message}`)
}
