import t from 'tap'
import { each, Failure, run, source, steps, zip } from 'braid-bff'
import { WriteRecord } from '#dist/src/source/runtime/write-record.js'
import { flush, manual, onMockTime, start } from '../helpers/sources.js'

/** Runs `work` and then throws. Its writes are named, and end as the name says: `a`, `a:rejected`. */
function attempt(work) {
  const [made, errors] = [[], []]
  const write = (text) => {
    const [name, kind] = text.split(':')
    const make = async () => {
      made.push(name)
      await null
      if (kind) throw new Failure(kind)
    }
    return source(make, { name, write: true })
  }
  const undo = (text) => ({ undo: () => write(text) })
  const writes = new WriteRecord('', { warn() {}, error: ({ why }) => errors.push(why) })
  const thrower = steps(async (step) => {
    await work({ step, write, undo })
    throw new Failure('invalid')
  })
  const running = start(thrower, { writes })
  const told = () =>
    writes
      .entries()
      .map(({ upstream, outcome }) => `${upstream} ${outcome}`)
      .join(', ')
  return { running, made, errors, told }
}

const TABLE = {
  'last first': [
    async ({ step, write, undo }) => {
      for (const name of 'ab') await step(write(name), undo(`un-${name}`))
      await step(write('c:rejected'), undo('un-c'))
    },
    'a b c un-b un-a',
    'a undone, b undone, c failed',
  ],
  'nothing beside an unknown write': [
    async ({ step, write, undo }) => {
      await step(write('a:timeout')).catch(() => {})
      await step(write('b'), undo('un-b'))
    },
    'a b',
    'a unknown, b made',
    /unknown/,
  ],
  'up to a write with no undo': [
    async ({ step, write, undo }) => {
      await step(write('a'), undo('un-a'))
      await step(write('b'))
      await step(write('c'), undo('un-c'))
    },
    'a b c un-c',
    'a made, b made, c undone',
    /no undo/,
  ],
  'not what overlapped that write': [
    ({ step, write, undo }) => Promise.all([step(write('a')), step(write('b'), undo('un-b'))]),
    'a b',
    'a made, b made',
    /no undo/,
  ],
  'up to a write that was made though its step rejected': [
    async ({ step, write, undo }) => {
      await step(write('a'), undo('un-a'))
      await step(zip([write('b'), write('c:rejected')]), undo('un-b'))
    },
    'a b c',
    'a made, b made, c failed',
    /did not succeed/,
  ],
  'past harmless writes, however they end': [
    async ({ step, write, undo }) => {
      await step(write('a'), undo('un-a'))
      await step(write('b'), { undo: null })
      await step(write('c:timeout'), { undo: null })
    },
    'a b c un-a',
    'a undone, b made, c unknown',
  ],
  'not a write that failed and took a fallback': [
    async ({ step, write, undo }) => {
      await step(write('a'), undo('un-a'))
      await step(write('b:rejected').orElse(null), undo('un-b'))
      await step(write('c:not-found').optional(), undo('un-c'))
    },
    'a b c un-a',
    'a undone, b failed, c failed',
  ],
  'with those of nested functions': [
    async ({ step, write, undo }) => {
      await step(write('a'), undo('un-a'))
      const inner = (name) => steps((step) => step(write(name), undo(`un-${name}`)))
      await step(each(['b', 'c'], inner, { concurrency: 1 }))
      await step(steps(async (step) => (await step(inner('d')), step(write('e:rejected')))))
    },
    'a b c d e un-d un-c un-b un-a',
    'a undone, b undone, c undone, d undone, e failed',
  ],
  'a shared write once': [
    async ({ step, write, undo }) => {
      const shared = write('a')
      for (const options of [undo('un-a'), undo('again'), undefined]) await step(shared, options)
    },
    'a un-a',
    'a undone',
  ],
  'a write that a nested function covers too, once': [
    ({ step, write, undo }) =>
      step(
        steps((step) => step(write('a'), undo('un-a'))),
        undo('again'),
      ),
    'a un-a',
    'a undone',
  ],
  'only as many writes as a shared undo takes back': [
    async ({ step, write }) => {
      const shared = write('back')
      for (const name of 'ab') await step(write(name), { undo: () => shared })
    },
    'a b back',
    'a made, b undone',
    /undo failed/,
  ],
  'by a list of sources': [
    ({ step, write }) => step(write('a'), { undo: () => [write('one'), write('two')] }),
    'a one two',
    'a undone',
  ],
  'a step that Braid does not know to write': [
    ({ step, undo }) =>
      step(
        source(() => {}),
        undo('unlock'),
      ),
    'unlock',
    '',
  ],
  'not past a write that the function ran by itself': [
    async ({ step, write, undo }) => {
      await step(write('a'), undo('un-a'))
      await run(write('b'), { env: {} })
    },
    'a b',
    'a made, b made',
    /no undo/,
  ],
}

const BAD_UNDOS = {
  'is refused': [(write) => write('un-b:rejected'), 'un-b', 'made'],
  'times out': [(write) => write('un-b:timeout'), 'un-b', 'unknown'],
  'hides its failure': [(write) => write('un-b:rejected').orElse(null), 'un-b', 'made'],
  'takes its 404 for data': [(write) => write('un-b:not-found').optional(), 'un-b', 'made'],
  'catches its failure': [
    (write) => steps((step) => step(write('un-b:rejected')).catch(() => {})),
    'un-b',
    'made',
  ],
  'is half made': [(write) => write('half').flatMap(() => write('un-b:rejected')), 'half un-b', 'unknown'],
  'returns nothing': [(write) => void write('un-b'), '', 'made'],
  'does not run its write': [(write) => zip([]).map(() => write('un-b')), '', 'made'],
  throws: [() => null.id, '', 'made'],
}
for (const [name, [undoOf, calls, outcome]] of Object.entries(BAD_UNDOS)) {
  const work = async ({ step, write, undo }) => {
    await step(write('a'), undo('un-a'))
    await step(write('b'), { undo: () => undoOf(write) })
  }
  TABLE[`up to an undo that ${name}`] = [work, `a b ${calls}`.trim(), `a made, b ${outcome}`, /undo failed/]
}

t.test('a function that throws is undone', async (t) => {
  for (const [name, [work, calls, outcomes, why]] of Object.entries(TABLE)) {
    const { running, made, errors, told } = attempt(work)
    while (!running.outcome) await flush()
    t.strictSame([made.join(' '), told(), errors.length], [calls, outcomes, why ? 1 : 0], name)
    if (why) t.match(errors[0], why, name)
    t.type(running.outcome.error, Failure, name)
  }
})

t.test(
  'undos wait for the steps in flight and those that follow them, and then for each other',
  async (t) => {
    const [slow, unB] = [manual({ write: true }), manual({ write: true })]
    const { running, made } = attempt(({ step, write, undo }) =>
      Promise.all([
        step(slow.source, undo('un-slow')).then(() => step(write('b'), { undo: () => unB.source })),
        step(write('a:rejected')),
      ]),
    )
    await flush()
    t.strictSame(made, ['a'])
    await slow.resolve()
    t.strictSame([made, unB.runs, running.outcome], [['a', 'b'], 1, undefined])
    await unB.resolve()
    t.strictSame([made, running.outcome.error.kind], [['a', 'b', 'un-slow'], 'rejected'])
  },
)

t.test(
  'a write that outlives the timeout of its step decides whether the earlier ones are undone',
  onMockTime(async (t, clock) => {
    for (const [end, calls] of [
      [(slow) => slow.resolve(), ['a']],
      [(slow) => slow.reject(new Failure('rejected')), ['a', 'un-a']],
    ]) {
      const slow = manual({ write: true })
      const { running, made } = attempt(async ({ step, write, undo }) => {
        await step(write('a'), undo('un-a'))
        await step(slow.source.timeout(10), undo('un-slow'))
      })
      await flush()
      clock.tick(10)
      await flush()
      t.equal(running.outcome, undefined)
      await end(slow)
      t.strictSame([made, running.outcome.error.kind], [calls, 'timeout'])
    }
  }),
)

t.test('nothing is undone once the outermost function has returned', async (t) => {
  const undo = manual({ write: true })
  const failing = source(() => Promise.reject(new Failure('invalid')))
  const done = steps(async (step) => [
    await step(
      source(() => 1, { write: true }),
      { undo: () => undo.source },
    ),
    failing,
  ])
  await t.rejects(run(done), { kind: 'invalid' })
  t.equal(undo.runs, 0)
})
