import assert from 'node:assert/strict'
import t from 'tap'
import { attempt, checkValues, readAnswer } from './graph-checks.js'
import { canPass } from './graph-model.js'
import { randomMishaps, withRig } from './graph-rig.js'
import { holds } from './holds.js'
import { Dto, inputsOf, nodesOf, randomGraph, randomPaths, routeOf } from './random-graphs.js'

/** A copy of `graph` in which each leaf that had not ended by `tick` fails, since nothing can have come of it. */
function asKnownAt(graph, { leaves }, tick) {
  const ended = new Set(leaves.filter(({ endTick }) => endTick < tick).map(({ node }) => node.id))
  const copy = structuredClone(graph)
  for (const node of nodesOf(copy)) if ('at' in node && !ended.has(node.id)) node.fails = 'unavailable'
  return copy
}

/** The nodes to which some way leads past no closed guard. */
function openNodesOf(node) {
  const isClosed = node.check && !canPass(node.check)
  return isClosed ? openNodesOf(node.check) : [node, ...inputsOf(node).flatMap(openNodesOf)]
}

function checkStarts(graph, trial) {
  const nodes = nodesOf(graph)
  for (const { node, startTick } of [...trial.leaves, ...trial.continued]) {
    const known = asKnownAt(graph, trial, startTick)
    const twin = nodesOf(known)[nodes.indexOf(node)]
    assert(
      openNodesOf(known).includes(twin),
      `${node.op} ${node.id ?? ''} started before its check had passed`,
    )
  }
}

/** The answer as a composite route would give it. A stream's one item is the record, less its first member. */
function sentBy({ answer }, format) {
  if (format === 'json' || format === 'ndjson') return readAnswer(answer)
  if (format === 'events') {
    const lines = answer.events?.map((event) => JSON.parse(event.split('data: ')[1]))
    return readAnswer({ ...answer, lines })
  }
  const { degraded, ...values } = answer.status !== 200 ? {} : (answer.body ?? answer.lines[0])
  const flags = degraded || answer.degraded ? values : {}
  return { values, flags, problem: answer.status === 200 ? undefined : answer.body }
}

/** The numbers of `value`, each of which is the id of the leaf or constant that gave it. */
const idsIn = (value) =>
  typeof value === 'object' && value !== null ? Object.values(value).flatMap(idsIn) : value > 0 ? [value] : []

t.test(
  'nothing that is guarded starts or is sent unless its check was really true',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 2500,
      expected: [
        ...['json', 'ndjson', 'events', 'one', 'stream'].map((format) => `let in as ${format}`),
        ...['false', 'no boolean', 'fallback', 'late'].map((why) => `kept out: ${why}`),
        ...['plain', 'async', 'wrapped'].map((style) => `${style} route guard`),
      ],
      generate(dice) {
        const { pick, chance } = dice
        const graph = randomGraph(dice, 30)
        const format = pick(['json', 'ndjson', 'events', 'one', 'stream'])
        return {
          graph,
          format,
          method: pick(['POST', 'GET']),
          paths: format !== 'stream' && chance(40) ? randomPaths(dice, graph) : undefined,
          isStrict: chance(10),
          isKept: chance(30),
          ...randomMishaps(dice),
        }
      },
      async law({ graph, isKept, ...options }, saw) {
        const { format } = options
        const route = routeOf(graph, rig.world, isKept)
        const trial = ['json', 'ndjson'].includes(format)
          ? (await attempt(rig, graph, route, options)).trial
          : await rig.request(route, options)
        checkStarts(graph, trial)
        if (!trial.answer) return

        const known = asKnownAt(graph, trial, trial.answerTick)
        const sent = sentBy(trial, format)
        const open = openNodesOf(known)
        for (const id of idsIn(sent.values))
          assert(
            open.some((node) => node.id === id),
            `${id} was sent`,
          )
        if (!sent.problem) assert(open.includes(known), "the route's guard was passed over")
        // A stream's items are not stripped to the DTO.
        if (format !== 'stream') checkValues(known, options, sent)

        if (graph.check) saw(`${graph.guardStyle} route guard`)
        const knownNodes = nodesOf(known)
        for (const [index, { check, next }] of nodesOf(graph).entries()) {
          const isAsked = check?.input && trial.leaves.some(({ node }) => nodesOf(check).includes(node))
          if (!isAsked) continue
          if (check.says !== true) saw(`kept out: ${check.says === false ? 'false' : 'no boolean'}`)
          else if (!canPass(check)) saw(`kept out: ${check.isTrueOnFailure ? 'fallback' : 'failure'}`)
          else if (!canPass(knownNodes[index].check)) saw('kept out: late')
          else if (next && nodesOf(next).some(({ id }) => idsIn(sent.values).includes(id)))
            saw(`let in as ${format}`)
        }
      },
    }),
  ),
)
