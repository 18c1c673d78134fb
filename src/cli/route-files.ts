import { fileURLToPath } from 'node:url'
import { nativeImporter, teamImporter } from '../server/app/importers.js'
import { loadRoutes } from '../server/app/load-routes.js'

const BUILT_ROUTES = fileURLToPath(new URL('../../routes', import.meta.url))

/** The files of `--routes`, or else those built from this package's own routes/. */
export async function routeFiles(directory: string | undefined) {
  if (directory === undefined) return loadRoutes(BUILT_ROUTES, nativeImporter())
  return loadRoutes(directory, await teamImporter())
}
