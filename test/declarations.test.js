import { setImmediate } from 'node:timers/promises'
import Fastify from 'fastify'
import t from 'tap'
import { braid, composite, each, run, source, stream, Type, upstream } from 'braid-bff'

const response = Type.Object({})
const operation = (spec) => upstream('a', { get: { path: '/{id}', response, ...spec } }).get
const route = (spec) => composite({ path: '/a', response, ...spec }, () => ({}))

const warnings = []
process.removeAllListeners('warning').on('warning', ({ message }) => warnings.push(message))

async function warningsOf(declare) {
  declare()
  await setImmediate()
  return warnings.splice(0)
}

t.test('a near miss of a key is refused with its spelling', async (t) => {
  const declarers = {
    'Operation a.get': [operation, { metod: 'method', mehtod: 'method', Body: 'body', qeury: 'query' }],
    'The batch of a.get': [
      (spec) => operation({ batch: { path: '/?id={id}', ...spec } }),
      { seperator: 'separator', max_size: 'maxSize' },
    ],
    'Route /a': [
      route,
      { methods: 'method', hook: 'hooks', 'cache-control': 'cacheControl', param: 'params' },
    ],
    'Route /a: hooks': [(hooks) => route({ hooks }), { onRequst: 'onRequest', prehandler: 'preHandler' }],
    'source()': [(options) => source(() => 1, options), { writes: 'write' }],
    'each()': [(options) => each([], () => 1, options), { concurency: 'concurrency' }],
    'run()': [
      (options) =>
        run(
          source(() => 1),
          options,
        ),
      { header: 'headers' },
    ],
    'A call of a.get': [(extras) => operation()(1, extras), { header: 'headers' }],
  }
  for (const [owner, [declare, spellings]] of Object.entries(declarers)) {
    for (const [key, meant] of Object.entries(spellings)) {
      t.throws(() => declare({ [key]: 'x' }), { message: `${owner} has no key ${key}; it is spelt ${meant}` })
    }
  }
  t.throws(() => upstream('a', { get: { pth: '/' } }), /no key pth; it is spelt path/)
  t.throws(() => stream({ path: '/a', items: response }, () => []), /no key items; it is spelt item/)
  await t.rejects(Fastify().register(braid, { routes: [], upstream: [] }).ready(), /it is spelt upstreams/)
})

t.test('a hook that would not run is refused', async (t) => {
  t.throws(() => route({ preHandler() {} }), /Route \/a: preHandler belongs within hooks/)
  t.throws(() => route({ hooks: () => {} }), /hooks reads like \{ onRequest \}/)
})

t.test('any other unknown key is warned of, once', async (t) => {
  t.match(await warningsOf(() => [operation({ auth: 1 }), operation({ auth: 1 })]), {
    length: 1,
    0: /a.get has the unknown key auth/,
  })
  t.match(await warningsOf(() => route({ responses: {} })), [/Route \/a has the unknown key responses/])
  t.match(await warningsOf(() => operation()(1, { query: { a: 1 } })), [
    /A call of a.get has the unknown key query/,
  ])
  t.strictSame(
    await warningsOf(() => [route({ hooks: { preParsing() {} }, other: undefined }), [1].map(operation())]),
    [],
  )
})

t.test(
  'a schema that would check less than it seems to is refused or warned of, with its place',
  async (t) => {
    const holding = (member) => Type.Object({ member })
    t.throws(
      () => route({ query: holding({ type: 'strng' }) }),
      /Route \/a, query: .* type strng; it is spelt string/,
    )
    t.throws(
      () => route({ response: holding({ pattern: '(' }) }),
      /Route \/a, response: Invalid regular expression/,
    )
    t.throws(
      () => operation({ response: holding({ type: 'String' }) }),
      /response of a.get: .* it is spelt string/,
    )
    t.throws(
      () => operation({ response: { properties: {}, required: true } }),
      /required must be a list of names/,
    )
    t.match(await warningsOf(() => operation({ response: holding({ type: 'file' }) })), [
      /unknown type "file"/,
    ])
    t.match(await warningsOf(() => route({ query: holding({ exclusiveMinimum: true }) })), [
      /exclusiveMinimum must be a number/,
    ])
  },
)
