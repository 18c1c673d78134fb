import { isDeepStrictEqual } from 'node:util'
import { isRecord, pathsWithin, project } from './holds.js'
import { ABSENT, DEFAULTS, inputsOf, nodesOf } from './random-graphs.js'

// What a graph may answer, from its leaves' results alone. It knows nothing of tasks, order or time.

const ANY = Symbol('any value')

export const mayFail = (node) =>
  nodesOf(node).some(
    ({ op, fails, says }) => fails || op === 'timeout' || (op === 'verdict' && says !== true),
  )

/** Whether `node` can give `value` under these paths: with defaults, if `mayDefault` says where they can be taken. */
export function canGive(node, value, paths, mayDefault) {
  const gives = (inner, shown = value, within = paths) => canGive(inner, shown, within, mayDefault)
  const succeeds = (inner) => gives(inner, ANY, [''])
  switch (node.op) {
    case 'read':
    case 'write':
    case 'constant':
      return !node.fails && (value === ANY || value === node.id)
    case 'pick':
      return succeeds(node.input) && gives(node.input.members.n)
    case 'flatMap':
    case 'steps':
      return succeeds(node.input) && gives(node.next)
    case 'guarded':
      return canPass(node.check) && gives(node.next)
    case 'orElse': {
      const isDefault = () => value === ANY || isDeepStrictEqual(value, project(DEFAULTS[node.type], paths))
      return gives(node.input) || (mayDefault(node.input) && (node.next ? gives(node.next) : isDefault()))
    }
    case 'optional': {
      const mayBeAbsent = nodesOf(node).some(({ fails }) => fails === 'not-found')
      return (
        gives(node.input) ||
        (mayBeAbsent && (value === ANY || isDeepStrictEqual(value, project(ABSENT[node.type], paths))))
      )
    }
    case 'each':
    case 'toArray':
    case 'tuple':
      if (value === ANY) return node.items.every(succeeds)
      return (
        value?.length === node.items.length && node.items.every((item, index) => gives(item, value[index]))
      )
    case 'zip':
    case 'zipAll': {
      const { guard, ...members } = node.members
      // Which alternative of a union applies is known only from all of its value.
      if (value === ANY || node.kind) if (!Object.values(node.members).every(succeeds)) return false
      if (value === ANY) return true
      if (!isRecord(value) || (guard && !succeeds(guard))) return false
      if (node.kind === 'short') delete members.m
      const shown = [...(node.kind ? ['kind'] : []), ...Object.keys(members)].filter(
        (name) => pathsWithin(paths, name).length > 0,
      )
      return (
        isDeepStrictEqual(Object.keys(value).sort(), shown.sort()) &&
        shown.every((name) =>
          name === 'kind'
            ? value.kind === node.kind
            : gives(members[name], value[name], pathsWithin(paths, name)),
        )
      )
    }
    default:
      return gives(node.input)
  }
}

export const canSucceed = (node, mayDefault) => canGive(node, ANY, [''], mayDefault)

/** Only a `true` that rests on no default lets a caller in. */
export const canPass = ({ says, input }) => says === true && (!input || canSucceed(input, () => false))

/** The writes that `node` makes if nothing in it fails. */
function writesOf(node) {
  if (node.op === 'write') return [node]
  return (node.op === 'orElse' ? [node.input] : inputsOf(node)).flatMap(writesOf)
}

/** The writes that only `node` can have started. */
function ownWritesOf(node) {
  return node.op === 'write'
    ? [node]
    : inputsOf(node).flatMap((input) => (input.shared ? [] : ownWritesOf(input)))
}

/** What must follow, whatever else happens, from the writes that `isStarted` names. */
export function dueAfter(graph, isStarted) {
  const nodes = inputsOf(graph).flatMap(nodesOf)
  const isUnderWay = (node) => !mayFail(node) && ownWritesOf(node).some(isStarted)
  const isChained = ({ op }) => op === 'flatMap' || op === 'steps'
  const { first } = graph
  const isRouteUnderWay = first && !first.shared && isUnderWay(first)
  return {
    writes: nodes.filter(isUnderWay).flatMap(writesOf),
    returnedWrites: isRouteUnderWay && !mayFail(graph) ? writesOf(graph) : [],
    functions: [
      ...nodes.filter((node) => isChained(node) && !node.input.shared && isUnderWay(node.input)),
      ...(isRouteUnderWay ? [graph] : []),
    ],
  }
}
