import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { execute, ROOT } from '../../../helpers/processes.js'

const compile = (project) =>
  execute(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), '-p', join(ROOT, project)])

t.test('the published types are exact, and refuse what does not fit', async (t) => {
  const { code, stdout } = await compile('test/system/slow/types')
  t.strictSame({ code, stdout }, { code: 0, stdout: '' })
})

t.test('the error for a common mistake says what is wrong, on its line', async (t) => {
  const lines = readFileSync(join(ROOT, 'test/system/slow/types/mistakes/routes.ts'), 'utf8').split('\n')
  const expected = lines.flatMap((line, index) => {
    const words = /\/\/ says: (.*)/.exec(line)?.[1]
    return words ? { line: index + 2, message: words } : []
  })
  const { stdout } = await compile('test/system/slow/types/mistakes')
  const errors = [...stdout.matchAll(/\((\d+),\d+\): error (.*)/g)].map(([, line, message]) => ({
    line: +line,
    message,
  }))
  t.equal(errors.length, expected.length)
  t.match(errors, expected)
})

t.test("a program's own request.claims keeps its type", async (t) => {
  const { code, stdout } = await compile('test/system/slow/types/own-claims')
  t.strictSame({ code, stdout }, { code: 0, stdout: '' })
})
