import assert from 'node:assert/strict'
import t from 'tap'
import { attempt, idsOf, writesOf } from './graph-checks.js'
import { DEADLINES, randomMishaps, withRig } from './graph-rig.js'
import { holds, project } from './holds.js'
import { Dto, randomGraph, randomPaths, routeOf } from './random-graphs.js'

const withoutRequestId = (text) => text.replace(/"requestId":"[^"]*"/, '')

function checkEvents(events, { status, text, lines }) {
  const idOf = (index) => (index === lines.length - 1 ? 'end' : index + 1)
  const framed = (line, index) => `id: ${idOf(index)}\ndata: ${line}\n\n`
  const expected = lines ? text.trimEnd().split('\n').map(framed).join('') : text
  assert.deepEqual(
    [events.status, withoutRequestId(events.text)],
    [status, withoutRequestId(expected)],
    'the events are not the lines',
  )
}

t.test(
  'a selection only hides, a format only formats, and nothing passes between requests',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 1000,
      expected: ['undegraded', 'degraded', 'failed', 'pruned', 'wrote'],
      generate(dice) {
        const graph = randomGraph(dice)
        const [method, isStrict, isKept] = [dice.pick(['GET', 'POST']), dice.chance(15), dice.chance(50)]
        return { graph, paths: randomPaths(dice, graph), method, isStrict, isKept }
      },
      async law({ graph, paths, method, isStrict, isKept }, saw) {
        const route = routeOf(graph, rig.world, isKept)
        const ask = (more) => attempt(rig, graph, route, { method, isStrict, ...more })
        const unselected = await ask({ format: 'json' })
        const selected = await ask({ format: 'json', paths })
        const [json, lines] = isKept
          ? [unselected, await ask({ format: 'ndjson' })]
          : [selected, await ask({ format: 'ndjson', paths })]

        const summary = ({ problem, values, flags, trial }) => [
          problem ? { ...problem, requestId: undefined } : { values, flags },
          idsOf(writesOf(trial)),
        ]
        assert.deepEqual(summary(lines), summary(json), 'the lines do not add up to the JSON answer')
        const events = await rig.request(route, {
          method,
          isStrict,
          format: 'events',
          paths: isKept ? undefined : paths,
        })
        checkEvents(events.answer, lines.trial.answer)
        if (unselected.problem) return saw('failed')

        // A GET does not look behind the functions of the fields that it skips.
        if (method === 'POST') {
          assert.deepEqual(idsOf(writesOf(selected.trial)), idsOf(writesOf(unselected.trial)))
        }
        if (writesOf(selected.trial).length > 0) saw('wrote')
        if (selected.trial.leaves.length < unselected.trial.leaves.length) saw('pruned')
        const isDegraded = Object.keys(unselected.flags).length > 0
        saw(isDegraded ? 'degraded' : 'undegraded')
        if (method === 'POST') {
          const one = await rig.request(route, {
            method,
            isStrict,
            paths,
            format: 'one',
          })
          assert.deepEqual(idsOf(writesOf(one)), idsOf(writesOf(selected.trial)))
          if (!selected.problem) {
            const wanted = [selected.values, Object.keys(selected.flags).length > 0]
            assert.deepEqual(
              [one.answer.body, /^item=/.test(one.answer.degraded)],
              wanted,
              'one source differs',
            )
          }
        }
        if (!isDegraded) assert.deepEqual([selected.problem, selected.flags], [undefined, {}])
        if (selected.problem) return
        for (const [name, value] of Object.entries(project(unselected.values, paths))) {
          if (!(name in unselected.flags)) assert.deepEqual(selected.values[name], value)
        }
      },
    }),
  ),
)

t.test(
  'a write is made at most once and seen through, and the caller is told',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 1500,
      expected: ['left', 'stopped', 'expired', 'made', 'failed', 'unknown', 'went on alone'],
      generate(dice) {
        const { pick, chance } = dice
        const graph = randomGraph(dice)
        const format = pick(['json', 'json', 'ndjson', 'stream'])
        return {
          graph,
          format,
          method: format === 'stream' ? 'POST' : pick(['POST', 'POST', 'GET']),
          paths: chance(30) ? randomPaths(dice, graph) : undefined,
          isStrict: chance(15),
          ...randomMishaps(dice),
        }
      },
      async law({ graph, ...options }, saw) {
        const { trial, problem } = await attempt(rig, graph, routeOf(graph, rig.world), options)
        const writes = writesOf(trial)
        const { guard } = graph.members
        const hasGuardStarted = (!graph.check && !graph.first) || writes.some(({ node }) => node === guard)
        const isFirstWrite = guard?.op === 'write' && !guard.fails && hasGuardStarted
        if (options.format === 'stream' && isFirstWrite) {
          assert(trial.hasStreamGoneOn)
        } else if (options.format !== 'stream' && trial.answer) {
          assert(trial.answeredAt <= DEADLINES[options.deadline], 'late')
        }
        if (options.stopsAt !== undefined) {
          assert.deepEqual(
            trial.runningAtStop.filter(({ node }) => node.op === 'write'),
            [],
            'it stopped during a write',
          )
        }
        if (writes.length === 0) return
        if (!trial.answer) saw(options.stopsAt === undefined ? 'left' : 'stopped')
        if (problem?.status === 504) saw('expired')
        for (const { outcome } of problem?.writes ?? []) saw(outcome)
        if (writes.some(({ startedAt }) => startedAt > (options.leavesAt ?? trial.answeredAt))) {
          saw('went on alone')
        }
      },
    }),
  ),
)

t.test(
  'a read-only request makes no write, and is refused exactly if it would have made one',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 500,
      expected: ['served', 'refused', 'refused in a line'],
      generate(dice) {
        const { pick, chance } = dice
        const graph = randomGraph(dice)
        const format = pick(['json', 'ndjson', 'stream'])
        return {
          graph,
          format,
          method: format === 'stream' ? 'POST' : pick(['POST', 'GET']),
          paths: chance(40) ? randomPaths(dice, graph) : undefined,
          isStrict: chance(15),
          deadline: pick(['long', 'short']),
        }
      },
      async law({ graph, ...options }, saw) {
        const usual = await rig.request(routeOf(graph, rig.world), options)
        const trial = await rig.request(routeOf(graph, rig.world), { ...options, isReadOnly: true })
        const { status, text, body, lines } = trial.answer
        assert.deepEqual(writesOf(trial), [], 'a write was made')
        if (writesOf(usual).length === 0) {
          assert.deepEqual(
            [status, withoutRequestId(text), idsOf(trial.leaves)],
            [usual.answer.status, withoutRequestId(usual.answer.text), idsOf(usual.leaves)],
          )
          return saw('served')
        }
        const problem = lines ? lines.at(-1).error : body
        assert.deepEqual([problem?.status, problem?.writes], [412, undefined], 'a write was skipped')
        assert.deepEqual(trial.logs, [])
        saw(lines ? 'refused in a line' : 'refused')
      },
    }),
  ),
)
