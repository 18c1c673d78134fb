import t from 'tap'
import { HISTORY, pages } from '../../../helpers/order-history.js'
import { startShop } from '../../../helpers/shop.js'

t.test('100,000 orders arrive in order, though each step may make only one call', async (t) => {
  const shop = await startShop(t, { env: { MAX_UPSTREAM_CALLS: '1' } })
  shop.orders.answer = pages(2000)
  const { lines } = await shop.ask(HISTORY)
  t.equal(lines.length, 100_000)
  t.ok(lines.every(({ id }, index) => id === String(index)))
})
