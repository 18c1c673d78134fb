import http from 'node:http'
import Fastify from 'fastify'
import { braid, composite, concat, stream, Type, zip } from 'braid-bff'
import { ask } from '../../../helpers/http.js'
import { flush } from '../../../helpers/sources.js'
import { buildRecord, Dto } from './random-graphs.js'

export const DEADLINES = { short: 350, long: 60_000 }

/** Serves any graph over a real socket, on mock time, and records all that it does. */
export async function startRig(clock) {
  const agent = new http.Agent({ keepAlive: true })
  let trial

  const world = {
    continued: (node) => trial.continued.push({ node }),
    runLeaf(node, signal) {
      const { leaves, began } = trial
      const leaf = { node, startedAt: clock.now - began, state: 'running' }
      leaves.push(leaf)
      return new Promise((resolve) => {
        const timer = setTimeout(() => resolve((leaf.state = 'ended')), Math.max(0, node.at - leaf.startedAt))
        signal.addEventListener('abort', () => (clearTimeout(timer), (leaf.state = 'cancelled')))
      })
    },
  }

  /** The guard comes first and the rest follows it, as two changes of one item. */
  function asStream({ guard = 0, ...fields }) {
    return concat([guard]).map(() => ((trial.hasStreamGoneOn = true), zip(fields)))
  }
  const routes = [
    ...['GET', 'POST'].map((method) => composite({ method, path: '/', response: Dto }, () => trial.record())),
    composite({ method: 'POST', path: '/one', response: Dto }, () => zip(trial.record())),
    stream({ method: 'POST', path: '/stream', item: Type.Unknown() }, () => asStream(trial.record())),
  ]

  async function startApp(deadlineMs) {
    const log = { level: 'warn', stream: { write: (line) => trial.logs.push(JSON.parse(line)) } }
    const app = Fastify({ logger: log, forceCloseConnections: true })
    app.addHook('onRequest', (request, reply, done) => (trial.arrive(reply.raw), done()))
    // No heartbeats: one would send the status early, and so make the formats differ.
    const env = { REQUEST_TIMEOUT_MS: String(deadlineMs), SSE_HEARTBEAT_MS: 'off' }
    await app.register(braid, { routes, upstreams: [], env })
    return { app, url: await app.listen({ host: '127.0.0.1', port: 0 }) }
  }
  const apps = { short: await startApp(DEADLINES.short), long: await startApp(DEADLINES.long) }

  /** `leavesAt` and `stopsAt` are when the caller goes and when the app is closed, under it. */
  async function request(record, options) {
    const { method, format, paths, isStrict, isReadOnly, deadline = 'long', leavesAt, stopsAt } = options
    const { app, url } = stopsAt === undefined ? apps[deadline] : await startApp(DEADLINES[deadline])
    const own = (trial = { began: clock.now, leaves: [], continued: [], logs: [], record })
    const arrived = new Promise((resolve) => (own.arrive = resolve))
    const leaving = new AbortController()
    const path =
      format === 'stream' ? '/stream' : `/${format === 'one' ? 'one' : ''}${paths ? `?fields=${paths}` : ''}`
    const headers = {
      ...(format === 'ndjson' && { accept: 'application/x-ndjson' }),
      ...(format === 'events' && { accept: 'text/event-stream' }),
      ...((isStrict || isReadOnly) && {
        prefer: [isStrict && 'handling=strict', isReadOnly && 'read-only'].filter(Boolean).join(', '),
      }),
    }
    const answer = ask(url + path, { method, headers, agent, signal: leaving.signal }).catch(() => undefined)
    const response = await arrived
    const closed = new Promise((resolve) => response.on('close', resolve))
    const end = response.end.bind(response)
    response.end = (...parts) => ((own.answeredAt = clock.now - own.began), end(...parts))

    let waitingFor
    let stopped
    if (leavesAt !== undefined) setTimeout(() => (leaving.abort(), (waitingFor = closed)), leavesAt)
    if (stopsAt !== undefined) {
      setTimeout(() => {
        stopped = app
          .close()
          .then(() => (own.runningAtStop = own.leaves.filter(({ state }) => state === 'running')))
        waitingFor = closed
      }, stopsAt)
    }
    for (;;) {
      await waitingFor
      for (let turn = stopped ? 12 : 3; turn > 0; turn--) await flush()
      if (clock.countTimers() === 0) break
      clock.next()
    }
    await stopped
    return Object.assign(own, { answer: await answer })
  }

  return {
    build: (graph) => buildRecord(graph, world),
    request,
    close: () => (agent.destroy(), Promise.all(Object.values(apps).map(({ app }) => app.close()))),
  }
}
