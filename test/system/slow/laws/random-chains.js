import { Failure, Problem, steps, zip } from 'braid-bff'

// A chain is a list of links, each of which makes a new number of the last. A call is sent the number so far, so the
// ledger of writes shows each value, real or made up, that has led to a write.

const FAILURES = ['unavailable', 'unavailable', 'not-found', 'rejected', 'denied']

const mix = (number, ...values) => values.reduce((sum, value) => (sum * 31 + value + 7) % 1_000_003, number)

export function randomChain({ below, chance, pick, some }) {
  const failPercent = pick([0, 10, 30])
  const writePercent = pick([0, 30, 60])
  let ids = 0
  let openBranches = 0
  let openFunctions = 0
  let budget = 3 + below(10)

  const leaf = (op = chance(writePercent) ? 'write' : 'read', percent = failPercent) => ({
    op,
    id: ++ids,
    takes: below(3) * 100 + ids,
    fails: chance(percent) ? pick(openBranches > 0 ? FAILURES : [...FAILURES, 'bug']) : undefined,
  })

  /** A function that throws first waits for a write that has outlived its step, so a nested one would fail later. */
  const timeout = (ms, mayWrite) => (chance(15) && !(mayWrite && openFunctions > 0) ? ms : undefined)

  /** `cover` is what is done about its failure. A `refund` is a write in its fallback. */
  function call() {
    budget--
    const cover = pick([undefined, undefined, undefined, 'default', 'default', 'optional', 'refund'])
    const own = leaf(undefined, cover ? 45 : failPercent)
    return {
      op: 'call',
      leaf: own,
      timeoutMs: timeout(150, own.op === 'write'),
      cover,
      refund: cover === 'refund' ? leaf('write') : undefined,
    }
  }

  function link(depth, isInTry) {
    if (depth === 0 || budget <= 0 || chance(50)) return call()
    const body = (mayBeCaught = isInTry) => chain(depth - 1, 1, mayBeCaught)
    return pick([
      () => ({ op: pick(['record', 'list']), calls: [call(), call()] }),
      // A failure cancels the other members of a zip, but not of a Promise.all, so these start all they do at once.
      () => (isInTry ? call() : { op: 'all', leaves: [leaf(), leaf()] }),
      // These catch their own failures, and throw nothing else.
      () => {
        openBranches++
        const branches = [body(true), body(true)]
        openBranches--
        return { op: 'branches', branches }
      },
      () => ({ op: 'try', body: body(true), handler: body(), rethrows: chance(30) }),
      () => ({ op: 'if', even: body(), odd: body() }),
      () => {
        openFunctions++
        const nested = { op: 'nested', body: body(true), hasDefault: chance(40) }
        openFunctions--
        return { ...nested, timeoutMs: timeout(250, true) }
      },
      () => (openBranches === 0 && chance(30) ? { op: 'throw' } : call()),
    ])()
  }

  const chain = (depth, most, isInTry) => [link(depth, isInTry), ...some(most, () => link(depth, isInTry))]
  return { links: chain(2, 3, false), last: call() }
}

/** The two styles of one chain. Each ends by returning its number, and a `last` call that it leaves to the route. */
export function stylesOf({ links, last }, world) {
  const timed = (source, { timeoutMs }) => (timeoutMs ? source.timeout(timeoutMs) : source)
  const wrapped = (source, link) => (link.hasDefault ? timed(source, link).orElse(-1) : timed(source, link))
  const refuse = () => {
    throw new Problem(409, 'No.')
  }

  function sourceOf(call, number) {
    const source = timed(world.leaf(call.leaf, number), call)
    if (call.cover === 'optional') return source.optional().map((value) => value ?? -2)
    if (call.cover === 'refund') return source.orElse(() => world.leaf(call.refund, number))
    return call.cover ? source.orElse(-1) : source
  }

  function membersOf({ op, calls }, number) {
    const sources = calls.map((call) => sourceOf(call, number))
    return op === 'list' ? sources : { a: sources[0], b: sources[1] }
  }

  const chained = (links, start) =>
    links.reduce(
      (source, link) => source.flatMap((number) => linked(link, number)),
      zip([]).map(() => start),
    )

  function linked(link, number) {
    const mixed = (source) => source.map((values) => mix(number, ...Object.values(values)))
    switch (link.op) {
      case 'call':
        return sourceOf(link, number).map((value) => mix(number, value))
      case 'all':
        return mixed(zip(link.leaves.map((leaf) => world.leaf(leaf, number))))
      case 'branches':
        return mixed(zip(link.branches.map((body) => caught(chained(body, number), () => -3))))
      case 'try':
        return caught(chained(link.body, number), (failure) =>
          chained(link.handler, number).map((value) => {
            if (link.rethrows) throw failure
            return value
          }),
        )
      case 'if':
        return chained(number % 2 ? link.odd : link.even, number)
      case 'nested':
        return wrapped(chained(link.body, number), link)
      case 'throw':
        return refuse()
      default:
        return mixed(zip(membersOf(link, number)))
    }
  }

  async function stepped(links, step, number) {
    for (const link of links) number = await take(link, step, number)
    return number
  }

  async function take(link, step, number) {
    switch (link.op) {
      case 'call':
        return mix(number, await step(sourceOf(link, number)))
      case 'all':
        return mix(number, ...(await Promise.all(link.leaves.map((leaf) => step(world.leaf(leaf, number))))))
      case 'branches': {
        const branch = (body) => stepped(body, step, number).catch((error) => (expectFailure(error), -3))
        return mix(number, ...(await Promise.all(link.branches.map(branch))))
      }
      case 'try':
        try {
          return await stepped(link.body, step, number)
        } catch (error) {
          expectFailure(error)
          const value = await stepped(link.handler, step, number)
          if (link.rethrows) throw error
          return value
        }
      case 'if':
        return stepped(number % 2 ? link.odd : link.even, step, number)
      case 'nested':
        return step(
          wrapped(
            steps((inner) => stepped(link.body, inner, number)),
            link,
          ),
        )
      case 'throw':
        return refuse()
      default:
        return mix(number, ...Object.values(await step(membersOf(link, number))))
    }
  }

  const recordOf = (number) => ({ n: number, m: sourceOf(last, number) })
  const work = async (step) => recordOf(await stepped(links, step, 0))
  return {
    flatMap: { build: () => chained(links, 0).flatMap((number) => zip(recordOf(number))) },
    steps: { build: () => steps(work) },
    route: { style: 'async', build: ({ step }) => work(step) },
  }
}

/** What `catch` does, for sources: unlike `orElse`, it flags nothing and takes no notice of a strict caller. */
function caught(source, handle) {
  let failure
  return source
    .mapFailure((given) => ((failure = given), new Failure('not-found')))
    .optional()
    .flatMap((value) => value ?? handle(failure))
}

function expectFailure(error) {
  if (!(error instanceof Failure)) throw error
}
