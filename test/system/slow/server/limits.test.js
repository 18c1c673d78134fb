import t from 'tap'
import { startShop } from '../../../helpers/shop.js'

t.test('a caller that never reads a large answer is cut off', async (t) => {
  const shop = await startShop(t, { env: { REQUEST_TIMEOUT_MS: '1500', STREAM_IDLE_TIMEOUT_MS: '100' } })
  shop.users.answer = (call) => call.json({ id: 1, name: 'x'.repeat(9_000_000), email: null })
  const response = await shop.open('/combined-data')
  response.on('error', () => {})
  t.equal((await shop.logOf(response)).status, 499)
})
