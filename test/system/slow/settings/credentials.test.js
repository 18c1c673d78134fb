import t from 'tap'
import { until } from '../../../helpers/http.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { scratch, startCli } from '../../../helpers/processes.js'
import { answerShop, shopUrls } from '../../../helpers/shop.js'

t.test("a server takes its URLs and the collector's headers from files", async (t) => {
  const shop = await mockUpstream(t, answerShop)
  const collector = await mockUpstream(t, (call) => call.json({}))
  const cwd = scratch(t, { url: shop.url, headers: 'x-key=a%20b,x-team=all\n' })
  const urls = Object.fromEntries(Object.keys(shopUrls(shop.url)).map((name) => [`${name}_FILE`, 'url']))
  const tracing = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_BSP_SCHEDULE_DELAY: '10' }
  const headers = {
    OTEL_EXPORTER_OTLP_HEADERS_FILE: 'headers',
    OTEL_EXPORTER_OTLP_TRACES_HEADERS: 'x-team=traces',
  }
  const app = await startCli(t, { ...urls, ...tracing, ...headers }, { cwd })
  t.match(await app.ask('/combined-data'), { status: 200 })
  t.ok(shop.calls.length > 0)
  t.match((await until(() => collector.calls[0])).headers, { 'x-key': 'a b', 'x-team': 'traces' })
})
