import assert from 'node:assert/strict'
import t from 'tap'
import { concat, each, guard, run, source, steps, Type, zip, zipAll } from 'braid-bff'
import { writesOf } from './graph-checks.js'
import { randomMishaps, withRig } from './graph-rig.js'
import { holds } from './holds.js'

// Each case is asked twice: with the slip, and as it was meant. So it is the slip that fails the request.

const SECRET = 'the-secret'
const Data = Type.Object({ secret: Type.String(), rest: Type.Optional(Type.Unknown()) })
const Dto = Type.Object({ data: Data, other: Type.Optional(Type.Number()) })

const LEAVES = {
  check: { op: 'read', id: 1, takes: 1 },
  read: { op: 'read', id: 2, takes: 102 },
  broken: { op: 'read', id: 3, takes: 103, fails: 'unavailable' },
  slow: { op: 'read', id: 4, takes: 504 },
  write: { op: 'write', id: 5, takes: 5 },
}

const leavesOf = (world) =>
  Object.fromEntries(Object.entries(LEAVES).map(([name, leaf]) => [name, world.leaf(leaf)]))

/** Ways to send `data`, a source or a value. */
const FORMS = {
  json: (data, { read }) => ({ data, other: read }),
  ndjson: (data, leaves) => FORMS.json(data, leaves),
  events: (data, leaves) => FORMS.json(data, leaves),
  one: (data, leaves) => FORMS.json(data, leaves),
  items: (data) => concat([zip({ data })]),
}

const hasFailed = ({ status, text }) => status !== 200 || /"error":/.test(text)

function randomRequest(dice, selections) {
  const format = dice.pick(Object.keys(FORMS))
  return {
    format,
    method: dice.pick(['GET', 'POST']),
    paths: format === 'items' ? undefined : dice.pick([undefined, ...selections]),
    ...(dice.chance(40) && randomMishaps(dice)),
  }
}

/** Checks both answers, and says whether the case could tell them apart. */
function checkPair({ answer: meant }, { answer: slipped, logs }, message) {
  if (slipped) {
    assert(!slipped.text.includes(SECRET), 'the secret was sent')
    assert(hasFailed(slipped), 'the request did not fail')
  }
  if (!meant || !slipped || hasFailed(meant)) return false
  assert(meant.text.includes(SECRET))
  assert.match(slipped.text, /"status":500/)
  assert.match(JSON.stringify(logs), message)
  return true
}

class Row {
  constructor(member) {
    this.member = member
  }
}

/** Each holds `inner` after `before` other members. */
const HOLDERS = {
  list: (inner, before) => [...Array.from({ length: before }, (_, id) => ({ id })), inner, 0],
  record: (inner, before) => ({ ...Array(before).fill('a'), inner, last: {} }),
  bare: (inner) => Object.assign(Object.create(null), { inner }),
  instance: (inner) => new Row(inner),
  map: (inner) => new Map([['key', inner]]),
  set: (inner) => new Set([0, inner]),
}

/** Each gives the value that `make` makes. */
const ORIGINS = {
  plain: (make) => make(),
  zip: (make) => zip(make()),
  zipAll: (make) => zipAll(make()),
  map: (make, { read }) => read.map(make),
  flatMap: (make, { read }) => read.flatMap(make),
  each: (make) => each([1, 2], make).map((rows) => rows[1]),
  'fallback value': (make, { broken }) => broken.orElse(make()),
  'fallback function': (make, { broken }) => broken.orElse(make),
  'fallback at the deadline': (make, { slow }) => slow.map(make).orElse(make),
  source: (make) => source(async () => make()),
  'covered source': (make) => source(async () => make()).orElse(null),
  guard: (make) => guard(true, make()),
  steps: (make, { read }) => steps(async (step) => (await step(read), make())),
  // Only the secret is passed on, so it is the step that must refuse.
  step: (make, { read }) => steps(async (step) => ({ secret: (await step(read.map(make))).secret })),
}

t.test(
  'a source that is left inside a value fails the request, wherever it is',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 1200,
      expected: [ORIGINS, HOLDERS, FORMS].flatMap(Object.keys),
      generate(dice) {
        const { below, chance, pick, some } = dice
        const holder = () => ({ kind: pick(Object.keys(HOLDERS)), before: chance(2) ? 6000 : below(3) })
        const key = pick(['rest', 'undeclared'])
        return {
          origin: pick(Object.keys(ORIGINS)),
          holders: [holder(), ...some(4, holder)],
          key,
          isStream: chance(15),
          style: pick([undefined, 'async']),
          // A declared member that is not selected never runs, so it could not have been a check.
          ...randomRequest(dice, key === 'rest' ? ['data'] : ['data', 'data.secret']),
        }
      },
      async law({ origin, holders, key, isStream, style, ...options }, saw) {
        function ask(hasSlip) {
          const leaves = leavesOf(rig.world)
          const inner = !hasSlip ? true : isStream ? concat([leaves.check]) : leaves.check
          const make = () => ({
            secret: SECRET,
            [key]: holders.reduce((held, { kind, before }) => HOLDERS[kind](held, before), inner),
          })
          const build = () => FORMS[options.format](ORIGINS[origin](make, leaves), leaves)
          return rig.request({ style, build }, options)
        }
        if (!checkPair(await ask(false), await ask(true), /is a source that was never run/)) return
        for (const what of [origin, options.format, ...holders.map(({ kind }) => kind)]) saw(what)
      },
    }),
  ),
)

/** Ways to believe that `check` has run. */
const SLIPS = {
  awaited: async (check) => void (await check),
  'from a helper': async (check) => void (await (async () => check)()),
  'in Promise.all': async (check) => void (await Promise.all([1, check])),
  'after a fallback': async (check) => void (await check.orElse(null)),
  'in a try': (check) => SLIPS.awaited(check).catch(() => {}),
}

const hooked = (hookName) => (code, data) => ({ route: { hookName, hook: () => code(standalone) }, data })
const standalone = (source) => run(source, { env: {} })

/** Each runs `code`, with its own way to run a source, before it gives `data`. */
const PLACES = {
  onRequest: hooked('onRequest'),
  preHandler: hooked('preHandler'),
  'route guard': (code, data) => ({
    route: { guardStyle: 'async', guard: async ({ step }) => (await code(step), true) },
    data,
  }),
  'async route': (code, data) => ({ route: { style: 'async' }, first: code, data }),
  'wrapped route': (code, data) => ({ route: { style: 'wrapped' }, first: code, data }),
  'source()': (code, data) => ({ data: source(() => code(standalone)).flatMap(() => data) }),
  'check in a source()': (code, data) => ({
    data: guard(
      source(async () => (await code(standalone), true)),
      data,
    ),
  }),
  'steps()': (code, data) => ({ data: steps(async (step) => (await code(step), data)) }),
  'before a step': (code, data) => ({ data: steps(async (step) => (await code(step), step(data))) }),
  'nested steps()': (code, data) => ({
    data: steps(async (step) => (await step(steps(code).orElse(null)), data)),
  }),
  generator(code, data) {
    async function* items() {
      await code(standalone)
      yield data
    }
    return {
      data: concat(items())
        .toArray()
        .map(([item]) => item),
    }
  },
}

t.test(
  'a source that is awaited and dropped fails the request, before any write that follows',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 1200,
      expected: [...[PLACES, SLIPS, FORMS].flatMap(Object.keys), 'write'],
      generate: (dice) => ({
        place: dice.pick(Object.keys(PLACES)),
        slip: dice.pick(Object.keys(SLIPS)),
        waits: dice.pick(['never', 'before', 'after']),
        leadsTo: dice.pick(['read', 'write']),
        ...randomRequest(dice, ['data', 'data.secret']),
      }),
      async law({ place, slip, waits, leadsTo, ...options }, saw) {
        function ask(hasSlip) {
          const leaves = leavesOf(rig.world)
          const pause = () => new Promise((resolve) => setTimeout(resolve, 20))
          async function code(runSource) {
            if (waits === 'before') await pause()
            await (hasSlip ? SLIPS[slip] : runSource)(leaves.check)
            if (waits === 'after') await pause()
          }
          const { route, first, data } = PLACES[place](
            code,
            leaves[leadsTo].map(() => ({ secret: SECRET })),
          )
          const send = () => FORMS[options.format](data, leaves)
          const build = first ? async ({ step }) => (await first(step), send()) : send
          return rig.request({ ...route, build }, options)
        }
        const [meant, slipped] = [await ask(false), await ask(true)]
        assert.deepEqual(writesOf(slipped), [], 'a write followed the check that never ran')
        if (!checkPair(meant, slipped, /await alone runs nothing/)) return
        for (const what of [place, slip, options.format, leadsTo]) saw(what)
      },
    }),
  ),
)
