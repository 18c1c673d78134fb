import http from 'node:http'
import Fastify from 'fastify'
import { Registry } from 'prom-client'
import { braid, composite, concat, Failure, source, stream, Type, zip } from 'braid-bff'
import { ask } from '../../../helpers/http.js'
import { flush, onMockTime } from '../../../helpers/sources.js'

export const DEADLINES = { short: 350, long: 60_000 }

/** Gives a test's body a rig whose composite routes answer with `response`. */
export const withRig = (response, body) =>
  onMockTime(async (t, clock) => {
    const rig = startRig(clock, response)
    try {
      await body(t, rig)
    } finally {
      await rig.close()
    }
  })

/** What befalls a request on its way: a deadline, a caller who leaves, or a shutdown. */
export function randomMishaps({ below, chance, pick }) {
  const moment = () => 100 * below(8) + 57
  return {
    deadline: pick(['long', 'short']),
    ...(chance(40) ? { leavesAt: moment() } : chance(6) && { stopsAt: moment() }),
  }
}

/** Serves any route over a real socket, on mock time, and records all that it does. */
function startRig(clock, response) {
  const agent = new http.Agent({ keepAlive: true })
  const apps = new Map()
  let trial

  /** Orders the events of one moment. */
  const tick = () => ++trial.ticks

  /** A leaf ends `at` a moment of the request, or `takes` a time from its start. `given` is what it is sent. */
  function runLeaf(node, signal, given) {
    const leaf = { node, given, startedAt: clock.now - trial.began, startTick: tick(), state: 'running' }
    trial.leaves.push(leaf)
    return new Promise((resolve) => {
      const end = () => resolve(Object.assign(leaf, { state: 'ended', endTick: tick() }))
      const timer = setTimeout(end, node.takes ?? Math.max(0, node.at - leaf.startedAt))
      signal.addEventListener('abort', () => (clearTimeout(timer), (leaf.state = 'cancelled')))
    })
  }

  const world = {
    tick,
    continued: (node) => trial.continued.push({ node, startTick: tick() }),
    leaf: (node, given) =>
      source(
        async (signal) => {
          await runLeaf(node, signal, given)
          if (node.fails) throw node.fails === 'bug' ? new Error('bug') : new Failure(node.fails)
          return node.id
        },
        { name: `leaf${node.id}`, write: node.op === 'write' },
      ),
  }

  /** The guard comes first and the rest follows it, as two changes of one item. */
  function asStream({ guard = 0, ...fields }) {
    return concat([guard]).map(() => ((trial.hasStreamGoneOn = true), zip(fields)))
  }

  /** The format `items` is a stream that the route makes itself. */
  function declare({ method, form, style, guardStyle, hookName }) {
    const shape = { one: zip, stream: asStream }[form] ?? ((built) => built)
    const spec = {
      method,
      path: '/',
      ...(guardStyle && { guard: inStyle(guardStyle, (request) => trial.route.guard(request)) }),
      ...(hookName && { hooks: { [hookName]: async (request) => void (await trial.route.hook(request)) } }),
    }
    const build = inStyle(style, (request) => trial.route.build(request), shape)
    return form === 'stream' || form === 'items'
      ? stream({ ...spec, item: Type.Unknown() }, build)
      : composite({ ...spec, response }, build)
  }

  async function startApp(kind) {
    const log = { level: 'warn', stream: { write: (line) => trial.logs.push(JSON.parse(line)) } }
    const app = Fastify({ logger: log, forceCloseConnections: true })
    app.addHook('onRequest', (request, reply, done) => (trial.arrive(reply.raw), done()))
    // No heartbeats: one would send the status early, and so make the formats differ.
    const env = { REQUEST_TIMEOUT_MS: String(DEADLINES[kind.deadline]), SSE_HEARTBEAT_MS: 'off' }
    const registry = new Registry()
    await app.register(braid, { routes: [declare(kind)], upstreams: [], env, registry })
    return { app, registry, url: await app.listen({ host: '127.0.0.1', port: 0 }) }
  }

  async function appFor({ style, guardStyle, hookName }, { method, format, deadline = 'long', stopsAt }) {
    const form = ['one', 'stream', 'items'].includes(format) ? format : 'record'
    const kind = { method, form, style, guardStyle, hookName, deadline }
    // A wrapper hides that its function is async only from the first request.
    const isFresh = stopsAt !== undefined || style === 'wrapped' || guardStyle === 'wrapped'
    const key = JSON.stringify(kind)
    if (isFresh) return { ...(await startApp(kind)), isFresh }
    if (!apps.has(key)) apps.set(key, await startApp(kind))
    return apps.get(key)
  }

  /**
   * `route` has the functions `build`, `guard` and `hook`, with a `style`, a `guardStyle` and a `hookName` for them.
   * `leavesAt` and `stopsAt` are when the caller goes and when the app is closed, under it.
   */
  async function request(route, options) {
    const { method, format, paths, isStrict, isReadOnly, leavesAt, stopsAt, counter } = options
    const { app, url, registry, isFresh } = await appFor(route, options)
    const count = async () =>
      counter && ((await registry.getSingleMetric(counter).get()).values[0]?.value ?? 0)
    const countBefore = await count()
    const own = (trial = { began: clock.now, ticks: 0, leaves: [], continued: [], logs: [], route })
    const arrived = new Promise((resolve) => (own.arrive = resolve))
    const leaving = new AbortController()
    const path = paths && format !== 'stream' ? `/?fields=${paths}` : '/'
    const headers = {
      ...(format === 'ndjson' && { accept: 'application/x-ndjson' }),
      ...(format === 'events' && { accept: 'text/event-stream' }),
      ...((isStrict || isReadOnly) && {
        prefer: [isStrict && 'handling=strict', isReadOnly && 'read-only'].filter(Boolean).join(', '),
      }),
    }
    const answer = ask(url + path, { method, headers, agent, signal: leaving.signal }).catch(() => undefined)
    const raw = await arrived
    const closed = new Promise((resolve) => raw.on('close', resolve))
    const end = raw.end.bind(raw)
    raw.end = (...parts) => {
      Object.assign(own, { answeredAt: clock.now - own.began, answerTick: ++own.ticks })
      return end(...parts)
    }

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
      // Mock time must not outrun an answer that is on its way to the caller.
      if (own.answeredAt !== undefined) await answer
      if (clock.countTimers() === 0) break
      clock.next()
    }
    await stopped
    Object.assign(own, { answer: await answer, counted: (await count()) - countBefore })
    if (isFresh && !stopped) await app.close()
    return own
  }

  return {
    world,
    request,
    close: () => (agent.destroy(), Promise.all([...apps.values()].map(({ app }) => app.close()))),
  }
}

/** `call` as a plain function, an async one, or a plain one that returns a promise. */
function inStyle(style, call, shape = (result) => result) {
  const later = async (request) => shape(await call(request))
  return { async: later, wrapped: (request) => later(request) }[style] ?? ((request) => shape(call(request)))
}
