import { openApiDocument } from '../server/openapi/document.js'
import { printUnused, routeFiles } from './route-files.js'

export async function printOpenApi(directory: string | undefined): Promise<void> {
  const files = await routeFiles(directory)
  printUnused(files)
  const text = `${JSON.stringify(await openApiDocument(files.routes), null, 2)}\n`
  // A route file may have opened a connection or a timer that would keep the process alive.
  process.stdout.write(text, () => process.exit(0))
}
