import { routeFiles } from '#dist/src/cli/route-files.js'

export default (await routeFiles()).routes
