import { metric } from '../../test/helpers/http.js'
import { forEachService, shopUrls } from '../../test/helpers/shop.js'
import { interleave, ms, table, target, times, whole } from '../figures.js'

/** Long enough for every upstream connection to be renewed. */
const DELAYED_SECONDS = 35

/** Upstreams that are slow, frozen or uneven. */
export async function trouble(rig, { rounds }) {
  const slow = await rig.braid(shopUrls(`${rig.upstream}/delayed`))
  // Each connection pauses between requests, for up to this long. The longer pause leaves the core room to spare.
  const crowd = (think) => ({ connections: 1000, think, warm: 5 })
  await rig.load(slow, 5, crowd(1600))
  const delayed = await rig.load(slow, DELAYED_SECONDS, crowd(1600))
  const busier = await rig.load(slow, DELAYED_SECONDS, crowd(1000))
  await slow.stop()

  const frozenUser = { USER_SERVICE_URL: `${rig.upstream}/frozen`, USER_SERVICE_TIMEOUT_MS: '100' }
  const tail = shopUrls(`${rig.upstream}/tail`)
  const entrants = {
    healthy: { title: 'All healthy', server: await rig.braid() },
    open: {
      title: 'User frozen, timeout 100 ms',
      server: await rig.braid(frozenUser),
      options: { frozen: 1 },
    },
    waiting: {
      title: 'The same with the breaker off',
      server: await rig.braid({ ...frozenUser, USER_SERVICE_BREAKER: 'off' }),
      options: { frozen: 1, think: 100 },
    },
    plain: { title: '10 ms, but 2% of calls 500 ms', server: await rig.braid(tail) },
    hedged: {
      title: 'The same, hedged after 30 ms',
      server: await rig.braid({ ...tail, ...forEachService('HEDGE_MS', '30') }),
    },
  }
  const { typical, ratio } = await interleave(rig, entrants, { rounds, seconds: 3 })
  if (!(await metric(entrants.open.server.url, 'braid_breaker_state{upstream="user"}'))) {
    throw new Error('The breaker did not open')
  }

  const row = (title, of) => [
    title,
    whole(of('rate')),
    ms(of('p50')),
    ms(of('p99')),
    of('calls').toFixed(2),
    `${whole(of('megabytes'))} MB`,
    `${whole(100 * of('busy'))}%`,
  ]
  const rows = [
    row('100, 150 and 200 ms; 1,000 connections', (figure) => delayed[figure]),
    row('The same at a higher rate', (figure) => busier[figure]),
    ...Object.entries(entrants).map(([name, { title }]) => row(title, (figure) => typical(name, figure))),
  ]
  const frozenTarget = (what, name) =>
    target(what, 'under 120 ms', ms(typical(name, 'p99')), typical(name, 'p99') < 120)
  const [gain, extra] = [ratio('plain', 'hedged', 'p99'), 100 * (ratio('hedged', 'plain', 'calls') - 1)]
  return {
    table: table(
      ['Upstreams', 'req/s', 'p50', 'p99', 'Calls a request', 'Peak resident', 'Its core busy'],
      rows,
    ),
    targets: [
      target('Slow upstreams, p50', 'at most 205 ms', ms(delayed.p50), delayed.p50 <= 205),
      target('Slow upstreams, p99', 'at most 225 ms', ms(delayed.p99), delayed.p99 <= 225),
      frozenTarget('One frozen, p99', 'open'),
      frozenTarget('One frozen, p99 with the breaker off', 'waiting'),
      target(
        'One frozen, rate to healthy',
        'at least 1×',
        times(ratio('open', 'healthy')),
        ratio('open', 'healthy') >= 1,
      ),
      target('Hedging, p99 lower by', 'at least 5×', times(gain), gain >= 5),
      target('Hedging, extra calls', 'at most 10%', `${extra.toFixed(1)}%`, extra <= 10),
    ],
  }
}
