import { readFileSync } from 'node:fs'
import { Validator } from '@seriousme/openapi-schema-validator'
import t from 'tap'
import { composite, Type } from 'braid-bff'
import { openApiDocument } from '#dist/src/server/openapi/document.js'
import { runCli } from '../helpers/processes.js'
import { startShop } from '../helpers/shop.js'

const committed = readFileSync(new URL('../../openapi/openapi.json', import.meta.url), 'utf8')

async function assertValid(t, document) {
  const validator = new Validator()
  t.strictSame(
    [await validator.validate(structuredClone(document)), validator.version],
    [{ valid: true }, '3.1'],
  )
  t.doesNotThrow(() => validator.resolveRefs())
}

t.test(
  'the committed document is valid, and is what is printed and served (else: npm run openapi)',
  async (t) => {
    await assertValid(t, JSON.parse(committed))
    t.equal(
      (await runCli(t, ['openapi'], { NODE_ENV: 'production' })).stdout,
      committed.replaceAll('\r\n', '\n'),
    )
    const shop = await startShop(t)
    t.strictSame((await shop.ask('/openapi.json')).body, JSON.parse(committed))
    t.match(await shop.ask('/docs'), { status: 200, text: /swagger-ui-bundle/ })
  },
)

t.test('it names every route, DTO, error and header', async (t) => {
  const { paths, components } = JSON.parse(committed)
  const operations = Object.values(paths).flatMap(Object.values)
  t.equal(new Set(operations.map(({ operationId }) => operationId)).size, 7)
  for (const { responses } of operations) t.hasProps(responses, ['200', '400', '404', '502', '503', '504'])
  t.hasProps(components.schemas, [
    'User',
    'UserOrderProduct',
    'ProductPage',
    'OrderDetails',
    'Dashboard',
    'Problem',
  ])
  t.hasProps(paths['/combined-data'].get.responses[200].headers, [
    'X-Degraded-Sources',
    'Server-Timing',
    'X-Request-Id',
  ])
  t.equal(components.schemas.User.examples[0].name, 'John Doe')
})

t.test('the document of the upstream API is valid', async (t) => {
  const validator = new Validator()
  t.strictSame(
    await validator.validate(readFileSync(new URL('../../openapi/upstreams.yaml', import.meta.url), 'utf8')),
    { valid: true },
  )
})

t.test('recursive types, tuples and two schemas under one name are described rightly', async (t) => {
  const response = Type.Object({
    tree: Type.Cyclic({ Tree: Type.Object({ kids: Type.Array(Type.Ref('Tree')) }) }, 'Tree'),
    pair: Type.Tuple([Type.Number(), Type.String()]),
    first: Type.String({ $id: 'Name' }),
    second: Type.Number({ $id: 'Name' }),
  })
  const document = await openApiDocument([composite({ path: '/odd-shapes', response }, () => ({}))])
  await assertValid(t, JSON.parse(JSON.stringify(document)))
  const { operationId, responses } = document.paths['/odd-shapes'].get
  t.equal(operationId, 'getOddShapes')
  t.match(responses[200].content['application/json'].schema.properties, {
    tree: { $ref: '#/components/schemas/Tree' },
    pair: { prefixItems: [{ type: 'number' }, { type: 'string' }] },
    first: { $ref: '#/components/schemas/Name' },
    second: { type: 'number' },
  })
})
