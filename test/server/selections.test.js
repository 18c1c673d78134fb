import t from 'tap'
import { composite, each, Failure, source, Type, zip } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { lineReader, PROGRESSIVE, until } from '../helpers/http.js'
import { flush, manual } from '../helpers/sources.js'

const { Object: O, Optional, Number: N, String: S } = Type
const failing = (kind) => source(() => Promise.reject(new Failure(kind)))
const never = source(() => t.fail('a hidden member was fetched'))

async function serve(t, properties, build, { options, ...spec } = {}) {
  const response = O(properties, options)
  const app = await startApp(t, { routes: [composite({ path: '/', response, ...spec }, build)] })
  const select = (fields, more) =>
    app.ask(fields ? `/?fields=${fields}` : '/', { method: spec.method, ...more })
  return { ...app, select }
}

t.test('a member that the DTO does not declare runs under every selection, at any depth', async (t) => {
  const Account = O({ balance: N(), owner: S() })
  const account = () => zip({ guard: failing('denied'), balance: 5, owner: never })
  const { select } = await serve(
    t,
    { account: Account, all: Type.Union([Type.Array(O({ account: Account })), Type.Null()]) },
    () => ({ account: account(), all: each([1], () => zip({ account: account() })).orElse(null) }),
  )
  t.equal((await select('account.balance')).status, 403)
  t.equal((await select('all.account.balance')).status, 403)
})

t.test('a guard that would never run is a bug, not a pass', async (t) => {
  const [me, guard] = [source(() => 1), failing('denied')]
  const slips = [
    () => ({ account: zip({ allowed: me.map(() => guard), balance: 5 }) }),
    () => ({ account: me.flatMap(() => ({ allowed: guard, balance: 5 })) }),
    () => ({ account: each([1], () => ({ allowed: guard, balance: 5 })) }),
    () => ({ account: { balance: 5 }, allowed: me.map(() => guard) }),
    () => ({ account: { balance: 5 }, allowed: Promise.reject(new Failure('denied')) }),
  ]
  const Account = O({ balance: N() })
  for (const build of slips) {
    const app = await serve(t, { account: Type.Union([Account, Type.Array(Account)]) }, build)
    t.match(await app.logOf(await app.select()), {
      status: 500,
      error: { message: /never run|cannot take a promise/ },
    })
  }
})

t.test('no line goes out before the guards have passed', async (t) => {
  const [guard, slow] = [manual(), manual()]
  const app = await serve(t, { balance: N(), slow: N() }, () => ({
    guard: guard.source,
    balance: 5,
    slow: slow.source,
  }))
  const refused = app.select('', PROGRESSIVE)
  await until(() => guard.runs === 1)
  await flush()
  await guard.reject(new Failure('denied'))
  t.match(await refused, { status: 403, lines: undefined })

  const response = app.open('/', PROGRESSIVE)
  await until(() => guard.runs === 2)
  await guard.resolve()
  const nextLine = lineReader(await response)
  t.strictSame(await nextLine(), { field: 'balance', value: 5 })
  await slow.resolve(6)
  t.strictSame([await nextLine(), await nextLine()], [{ field: 'slow', value: 6 }, { done: true }])
})

t.test('inside a union, all of the value is fetched and checked before it is trimmed', async (t) => {
  const kind = (name, more) => O({ kind: Type.Literal(name), ...more })
  const { select } = await serve(
    t,
    {
      person: Type.Union([kind('private', { name: S() }), kind('public', { name: S(), email: S() })]),
      payment: Type.Union([kind('card', { last4: S(), brand: S() }), kind('bank', { iban: S() })]),
    },
    () => ({
      person: zip({ kind: source(() => 'private'), name: 'Ann', email: 'ann@example.com' }),
      payment: zip({ kind: source(() => 'bank'), iban: 'SE35' }),
    }),
  )
  t.strictSame((await select('person.email,payment.iban')).body, { person: {}, payment: { iban: 'SE35' } })
})

t.test('what is selected is checked', async (t) => {
  const User = O({ name: S(), tags: Type.Array(O({ id: N() }), { maxItems: 1 }), age: N() })
  const user = { name: { secret: 1 }, tags: [{ id: 1 }, { id: 2 }] }
  const { select } = await serve(t, { user: User, other: User }, () => ({ user, other: 'text' }))
  for (const fields of ['user.name', 'user.tags.id', 'user.age', 'other.name']) {
    t.equal((await select(fields)).status, 500)
  }
})

t.test('nullable types, references and intersections are still pruned', async (t) => {
  const Tree = Type.Cyclic({ Tree: O({ id: N(), cost: N(), kids: Type.Array(Type.Ref('Tree')) }) }, 'Tree')
  const tree = (kids) => zip({ id: kids.length, cost: never, kids: each(kids, tree) })
  const { select } = await serve(
    t,
    { tree: Type.Union([Tree, Type.Null()]), both: Type.Intersect([O({ a: N() }), O({ b: N() })]) },
    () => ({ tree: tree([[[]]]).orElse(null), both: zip({ a: 1, b: never }) }),
  )
  t.strictSame((await select('tree.id,tree.kids.kids.id,both.a')).body, {
    tree: { id: 1, kids: [{ kids: [{ id: 0 }] }] },
    both: { a: 1 },
  })
})

t.test('a fallback that two selections reach is taken once', async (t) => {
  for (const method of ['GET', 'POST']) {
    let carts = 0
    const create = () => source(() => ({ id: ++carts, total: 0 }), { write: true })
    const build = () => {
      const cart = failing('not-found').orElse(() => create())
      return { cart, total: cart.map(({ total }) => total) }
    }
    const { select } = await serve(t, { cart: O({ id: N(), total: N() }), total: N() }, build, { method })
    t.strictSame([(await select('cart.id,total')).body, carts], [{ cart: { id: 1 }, total: 0 }, 1])
  }
})

t.test('a hidden member still runs if its failure would start a write', async (t) => {
  let writes = 0
  const repair = source(() => ({ a: ++writes, b: 0 }), { write: true })
  const { select } = await serve(t, { z: O({ a: N(), b: N() }) }, () => ({
    z: zip({ a: 0, b: failing('not-found') }).orElse(repair),
  }))
  t.strictSame((await select('z.a')).body, { z: { a: 1 } })
})

t.test('a selection of nothing but defaults is a 503, however deep they lie', async (t) => {
  const down = () => failing('unavailable').orElse(0)
  const { select } = await serve(t, { z: O({ a: N(), b: N() }) }, () => ({
    z: zip({ a: down(), b: down() }),
  }))
  t.strictSame([(await select()).status, (await select('z.a')).status], [503, 503])
})

t.test("keywords beside the DTO's own members apply too", async (t) => {
  const options = {
    anyOf: [O({ kind: Type.Literal('card'), last4: S() }), O({ kind: Type.Literal('bank'), iban: S() })],
  }
  const build = () => ({ id: 1, kind: source(() => 'bank'), iban: source(() => 'SE35'), last4: '1234' })
  const { select } = await serve(t, { id: N(), note: Optional(S()) }, build, { options })
  t.strictSame((await select()).body, { id: 1, kind: 'bank', iban: 'SE35' })
  t.strictSame((await select('iban,last4', PROGRESSIVE)).lines, [
    { field: 'iban', value: 'SE35' },
    { done: true },
  ])
})
