import t from 'tap'
import { stringify } from 'yaml'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { execute, scratch, startCli } from '../helpers/processes.js'
import { answerShop, shopUrls } from '../helpers/shop.js'

const upstream = await mockUpstream(t, (call) =>
  call.url.startsWith('/users') ? call.send(500) : answerShop(call),
)
const shop = await startCli(t, shopUrls(upstream.url))
const scrape = async () => (await shop.ask('/metrics')).text
const before = await scrape()
await Promise.all(['/combined-data', '/users/1/dashboard', '/nowhere'].map((path) => shop.ask(path)))
const after = await scrape()

t.test('promtool finds nothing wrong with /metrics', async (t) => {
  const cwd = scratch(t, { before, after })
  for (const file of ['before', 'after']) {
    t.strictSame(await execute('sh', ['-c', `promtool check metrics < ${file}`], { cwd }), {
      code: 0,
      stdout: '',
      stderr: '',
    })
  }
})

t.test(
  'increase() sees the first degraded answer of a route, its first 5xx and the first outage of an upstream',
  async (t) => {
    const samplesOf = (text) =>
      new Map([...text.matchAll(/^(braid_.*) (\S+)$/gm)].map(([, series, value]) => [series, value]))
    const earlier = samplesOf(before)
    const input_series = [...samplesOf(after)].map(([series, value]) => ({
      series,
      values: `${earlier.get(series) ?? '_'} ${value} ${value}`,
    }))
    const fires = (selector, label, value) => ({
      expr: `count by (${label}) (increase(${selector}[5m]) > 0)`,
      eval_time: '2m',
      exp_samples: [{ labels: `{${label}="${value}"}`, value: 1 }],
    })
    const promql_expr_test = [
      fires('braid_degraded_answers_total', 'route', '/combined-data'),
      fires('braid_requests_total{status=~"5.."}', 'route', '/users/:userId/dashboard'),
      fires('braid_upstream_calls_total{outcome="unavailable"}', 'upstream', 'user'),
    ]
    const cwd = scratch(t, {
      'test.yaml': stringify({ tests: [{ interval: '1m', input_series, promql_expr_test }] }),
    })
    t.match(await execute('promtool', ['test', 'rules', 'test.yaml'], { cwd }), {
      code: 0,
      stdout: /SUCCESS/,
      stderr: /^$/,
    })
  },
)
