import assert from 'node:assert/strict'
import t from 'tap'
import { Type } from 'braid-bff'
import { writesOf } from './graph-checks.js'
import { DEADLINES, randomMishaps, withRig } from './graph-rig.js'
import { holds } from './holds.js'
import { randomChain, stylesOf } from './random-chains.js'
import { Dto, randomGraph, routeOf } from './random-graphs.js'

const Result = Type.Object({ n: Type.Number(), m: Type.Number() })

const ledgerOf = (trial) =>
  writesOf(trial)
    .map(({ node, given, startedAt, state }) => `${node.id}(${given}) at ${startedAt}: ${state}`)
    .sort()

/** Less the names of fields, since one source is named `item` and an async route's fields have their own. */
function meaningOf({ answer: { status, body, degraded } }) {
  if (status === 200) return { body, isFlagged: degraded !== undefined }
  return { status, detail: body.detail }
}

const causesOf = ({ answer }) =>
  answer.body.failures?.map(({ upstream, kind }) => `${upstream} ${kind}`) ?? []
const toldBy = ({ answer }) =>
  answer.body.writes?.map(({ upstream, outcome }) => `${upstream} ${outcome}`).sort()

t.test(
  'a chain of steps gives the answers, flags and writes of the same chain in flatMap',
  withRig(Result, (t, rig) =>
    holds(t, {
      runs: 2000,
      expected: [
        'plain',
        'flagged',
        'failed',
        'failed after a write',
        'in time by a fallback',
        'late',
        'gone',
      ],
      generate: (dice) => ({
        chain: randomChain(dice),
        paths: dice.pick([undefined, undefined, 'n', 'm']),
        isStrict: dice.chance(15),
        ...(dice.chance(60) && randomMishaps(dice)),
      }),
      async law({ chain, ...options }, saw) {
        const ask = (style) => rig.request(stylesOf(chain, rig.world)[style], { method: 'POST', ...options })
        const model = await ask('flatMap')
        const deadlineMs = DEADLINES[options.deadline ?? 'long']
        for (const style of ['steps', 'route']) {
          const trial = await ask(style)
          assert.deepEqual(ledgerOf(trial), ledgerOf(model), `the writes of ${style} differ`)
          const hasWritten = writesOf(trial).some(({ startTick }) => startTick < trial.answerTick)
          if (!trial.answer || !model.answer) {
            // A function that has written answers only once its steps in flight have ended.
            if (writesOf(trial).length === 0) assert.equal(trial.answer, model.answer)
            saw('gone')
            continue
          }
          // Such a function goes on with real results, so it cannot also be given fallbacks for the answer.
          if (hasWritten && trial.answeredAt === deadlineMs && trial.answer.status === 504) {
            if (model.answer.status !== 200 && model.answeredAt === deadlineMs)
              assert.deepEqual(toldBy(trial), toldBy(model))
            saw('late')
            continue
          }
          // A route has two fields, and a strict caller may be refused one while the other fails.
          if (options.isStrict && style === 'route' && causesOf(trial).length > causesOf(model).length) {
            for (const cause of causesOf(model))
              assert(causesOf(trial).includes(cause), `${cause} is not told`)
            assert.notEqual(model.answer.status, 200)
          } else assert.deepEqual(meaningOf(trial), meaningOf(model), `the answer of ${style} differs`)
          assert.deepEqual(toldBy(trial), toldBy(model), `${style} tells of other writes`)
          if (trial.answer.status !== 200) saw(hasWritten ? 'failed after a write' : 'failed')
          else if (trial.answeredAt === deadlineMs) saw('in time by a fallback')
          else saw(trial.answer.degraded ? 'flagged' : 'plain')
        }
      },
    }),
  ),
)

t.test(
  "no header of the caller's changes what follows a write",
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 1500,
      expected: ['flatMap', 'steps', 'route', 'graph', 'refused before a write', 'refused after its writes'],
      generate(dice) {
        const style = dice.pick(['flatMap', 'steps', 'route', 'graph'])
        return {
          style,
          program: style === 'graph' ? randomGraph(dice) : randomChain(dice),
          format: dice.pick(['json', 'ndjson', 'events']),
          ...(dice.chance(40) && randomMishaps(dice)),
        }
      },
      async law({ style, program, format, ...mishaps }, saw) {
        const route = () =>
          style === 'graph' ? routeOf(program, rig.world) : stylesOf(program, rig.world)[style]
        const ask = (headers) => rig.request(route(), { method: 'POST', ...mishaps, ...headers })
        const usual = await ask({})
        if (writesOf(usual).length === 0) return
        assert.deepEqual(ledgerOf(await ask({ format })), ledgerOf(usual), 'the format changes the writes')
        const strict = await ask({ isStrict: true })
        if (writesOf(strict).length === 0) return saw('refused before a write')
        assert.deepEqual(ledgerOf(strict), ledgerOf(usual), 'a strict caller changes the writes')
        saw(style)
        if (!usual.answer?.degraded) return
        assert.notEqual(strict.answer.status, 200, 'a strict caller got a fallback')
        saw('refused after its writes')
      },
    }),
  ),
)
