import http from 'node:http'
import { setTimeout } from 'node:timers/promises'
import t from 'tap'
import { startCli } from '../helpers/processes.js'

// Real time, since the timers in question are Node's own, in another process.
t.test('a connection that was idle for 61 seconds is served', async (t) => {
  const braid = await startCli(t, {})
  const agent = new http.Agent({ keepAlive: true })
  t.teardown(() => agent.destroy())
  const get = () =>
    new Promise((resolve, reject) => {
      const request = http.get(`${braid.url}/combined-data`, { agent }, (response) =>
        response.resume().on('end', () => resolve([response.statusCode, request.reusedSocket])),
      )
      request.on('error', reject)
    })
  t.strictSame(await get(), [200, false])
  await setTimeout(61_000)
  t.strictSame(await get(), [200, true])
})
