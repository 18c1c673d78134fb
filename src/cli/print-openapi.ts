import { openApiDocument } from '../server/openapi/document.js'
import { readAuthRequired } from '../settings/auth.js'
import { refuseBadSettings } from '../settings/setting.js'
import { printUnused, routeFiles } from './route-files.js'

export async function printOpenApi(directory: string | undefined): Promise<void> {
  const files = await routeFiles(directory)
  printUnused(files)
  const complaints: string[] = []
  const isAuthRequired = readAuthRequired(process.env, complaints)
  refuseBadSettings(complaints)
  const text = `${JSON.stringify(await openApiDocument(files.routes, isAuthRequired), null, 2)}\n`
  // A route file may have opened a connection or a timer that would keep the process alive.
  process.stdout.write(text, () => process.exit(0))
}
