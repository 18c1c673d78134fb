import { join } from 'node:path'
import selfsigned from 'selfsigned'
import t from 'tap'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { scratch, startCli } from '../../../helpers/processes.js'
import { answerShop, shopUrls, startShop } from '../../../helpers/shop.js'

const PATH = '/combined-data?fields=user,order'

t.test('https works with a trusted certificate, and only with one', async (t) => {
  const altNames = [{ type: 7, ip: '127.0.0.1' }]
  const { cert, private: key } = await selfsigned.generate(undefined, {
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
  })
  const secure = await mockUpstream(t, answerShop, { tls: { cert, key } })
  const trusting = await startCli(t, {
    ...shopUrls(secure.url),
    NODE_EXTRA_CA_CERTS: join(scratch(t, { 'ca.pem': cert }), 'ca.pem'),
  })
  t.match(await trusting.ask('/combined-data'), { status: 200, degraded: undefined })

  const wary = await startShop(t, { env: { USER_SERVICE_URL: secure.url } })
  t.match((await wary.logOf(await wary.ask(PATH))).sources.user, {
    outcome: 'unavailable',
    cause: /self.signed/i,
  })
})
