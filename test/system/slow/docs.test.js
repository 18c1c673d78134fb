import t from 'tap'
import { blocksOf, followGuide, projectOf, readDoc, runRequests } from '../../helpers/guide.js'
import { CLI, startCli } from '../../helpers/processes.js'

t.test('the requests of the README and the API page give what they show', async (t) => {
  const { url, ask } = await startCli(t, {})
  await runRequests(t, 'README.md', url)
  await runRequests(t, 'docs/api.md', url)
  for (const [index, file] of ['routes/order-details.ts', 'routes/checkout.ts'].entries()) {
    t.ok(readDoc(file).endsWith(blocksOf('README.md', 'ts')[index]), `the README's route is ${file}`)
  }
  const served = [...(await ask('/metrics')).text.matchAll(/^# TYPE (braid_\w+)/gm)].map(([, name]) => name)
  t.strictSame(new Set(readDoc('docs/deployment.md').match(/braid_\w+/g)), new Set(served))
})

t.test('the guide to routes compiles and runs', (t) => followGuide(t, projectOf(t), [process.execPath, CLI]))
