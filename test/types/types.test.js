import { join } from 'node:path'
import t from 'tap'
import { execute, ROOT } from '../helpers/processes.js'

t.test('the published types are exact, and refuse what does not fit', async (t) => {
  const args = [join(ROOT, 'node_modules/typescript/bin/tsc'), '-p', join(ROOT, 'test/types')]
  const { code, stdout } = await execute(process.execPath, args)
  t.strictSame({ code, stdout }, { code: 0, stdout: '' })
})
