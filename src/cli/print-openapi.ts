import { openApiDocument } from '../server/openapi/document.js'
import { routeFiles } from './route-files.js'

export async function printOpenApi(directory: string | undefined): Promise<void> {
  const { routes, unused } = await routeFiles(directory)
  for (const { message, isIntended } of unused) if (!isIntended) console.error(`braid-bff: ${message}`)
  const text = `${JSON.stringify(await openApiDocument(routes), null, 2)}\n`
  // A route file may have opened a connection or a timer that would keep the process alive.
  process.stdout.write(text, () => process.exit(0))
}
