import { EventEmitter, on, once } from 'node:events'
import t from 'tap'
import Fastify from 'fastify'
import { braid, concat, stream, Type } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { eventReader, EVENTS, open, until } from '../helpers/http.js'
import { flush, installClock, manual } from '../helpers/sources.js'

/** A route whose generator gives 1, and then what the test pushes. */
function feedOf(maxSilenceMs) {
  const feed = {}
  const items = new ReadableStream({
    start: (controller) => void (feed.controller = controller).enqueue(1),
    cancel: () => void (feed.isCancelled = true),
  })
  feed.route = stream({ path: '/feed', item: Type.Unknown(), maxSilenceMs }, () => concat(items))
  return feed
}

/** Follows the feed on mock time, from after its first item. */
const following = (maxSilenceMs, body) => async (t) => {
  const feed = feedOf(maxSilenceMs)
  const app = await startApp(t, { routes: [feed.route] })
  const clock = installClock()
  try {
    const next = eventReader(await app.open('/feed', EVENTS))
    t.strictSame([await next(), await next(), await next()], ['id: 0', ':', 'id: 1\ndata: 1'])
    await body(t, { ...feed, next, clock })
  } finally {
    clock.uninstall()
  }
}

t.test(
  'a feed may be silent for longer than a request may take, and has heartbeats meanwhile',
  following(Infinity, async (t, { controller, next, clock }) => {
    for (let beat = 0; beat < 3; beat++) {
      clock.tick(15_000)
      t.equal(await next(), ':')
    }
    controller.enqueue(2)
    t.equal(await next(), 'id: 2\ndata: 2')
  }),
)

t.test(
  'it ends past its longest silence',
  following(20_000, async (t, { next, clock }) => {
    clock.tick(19_999)
    t.equal(await next(), ':')
    clock.tick(1)
    t.match(await next(), /^id: end\ndata: .*"status":504/)
  }),
)

t.test(
  "an item's own sources keep the request's deadline",
  following(Infinity, async (t, { controller, next, clock }) => {
    const hand = manual()
    controller.enqueue(hand.source)
    while (hand.runs === 0) await flush()
    clock.tick(5000)
    t.match(await next(), /^id: end\ndata: .*"status":504/)
  }),
)

t.test('a quiet feed is open at once, and a reader that leaves leaves no listener', async (t) => {
  const news = new EventEmitter()
  async function* generated({ signal }) {
    for await (const [item] of on(news, 'item', { signal })) yield item
  }
  for (const build of [() => concat(on(news, 'item')).map(([item]) => item), generated]) {
    const route = stream({ path: '/feed', item: Type.Unknown(), maxSilenceMs: Infinity }, build)
    const app = await startApp(t, { routes: [route], env: { SSE_HEARTBEAT_MS: 'off' } })
    const response = await app.open('/feed', EVENTS)
    const next = eventReader(response)
    news.emit('item', 7)
    t.strictSame([await next(), await next(), await next()], ['id: 0', ':', 'id: 1\ndata: 7'])
    response.destroy()
    await until(() => news.listenerCount('item') === 0)
  }
})

t.test('an app that closes cuts its feeds off, and does not wait for them', async (t) => {
  const feed = feedOf(Infinity)
  const app = Fastify().register(braid, { routes: [feed.route], upstreams: [], env: {} })
  const response = await open(`${await app.listen({ host: '127.0.0.1', port: 0 })}/feed`, EVENTS)
  const cut = once(response.resume(), 'error')
  await app.close()
  t.match(await cut, [{ code: 'ECONNRESET' }])
  await flush()
  t.ok(feed.isCancelled)
})

t.test('a longest silence that is no time is refused', async (t) => {
  for (const wrong of [0, -1, 1.5, '60000', NaN]) {
    t.throws(() => feedOf(wrong), /Route \/feed: maxSilenceMs, unless it is Infinity, expects a whole number/)
  }
})
