import { fileURLToPath, pathToFileURL } from 'node:url'
import { loadRoutes, type RouteFiles, teamImporter } from '../server/app/load-routes.js'

const BUILT_ROUTES = fileURLToPath(new URL('../../routes', import.meta.url))

/** The files of `--routes`, or else those built from this package's own routes/. */
export async function routeFiles(directory: string | undefined): Promise<RouteFiles> {
  if (directory !== undefined) return loadRoutes(directory, await teamImporter())
  return loadRoutes(BUILT_ROUTES, (file) => import(pathToFileURL(file).href))
}
