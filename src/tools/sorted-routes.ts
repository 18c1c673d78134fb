import type { Definition } from '../server/route.js'

/** By path, so that renaming a route's file changes nothing in what a command writes. */
export function sortedRoutes(routes: readonly Definition[]): Definition[] {
  const keyOf = ({ path, method }: Definition) => `${path} ${method}`
  return routes.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1))
}
