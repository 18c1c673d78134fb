import t from 'tap'
import { until } from '../../../helpers/http.js'
import { answerShop, startShop } from '../../../helpers/shop.js'

t.test('the default bounds hold a call of each of 1,000 requests in flight at once', async (t) => {
  const shop = await startShop(t, {
    held: ['users'],
    env: { USER_SERVICE_TIMEOUT_MS: '60000', REQUEST_TIMEOUT_MS: '60000', MAX_EVENT_LOOP_DELAY_MS: 'off' },
  })
  const pending = Array.from({ length: 1000 }, (_, id) => shop.ask(`/combined-data?fields=user&userId=${id}`))
  await until(() => shop.users.calls.length === 1000)
  shop.users.calls.forEach(answerShop)
  t.ok((await Promise.all(pending)).every(({ body }, id) => body.user.id === id))
})
