import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { stringify } from 'lossless-json'
import t from 'tap'
import { parse } from 'yaml'
import { runCli, scratch } from '../../../helpers/processes.js'
import { documentOf, LIBRARY, textOf, ZOO } from './documents/importing.js'

const importIn = (t, cwd, source, ...more) =>
  runCli(t, ['import', source, '--out', 'book-shop.api.ts', ...more], {}, cwd)
const outputOf = (cwd) => textOf(cwd, 'book-shop.api.ts')

t.test('it says what it wrote, what it left out, and what to do next', async (t) => {
  const { code, stdout } = await importIn(t, scratch(t), LIBRARY)
  t.equal(code, 0)
  for (const line of [
    'Wrote book-shop.api.ts: 11 of 12 operations and',
    'traceShelves (TRACE /shelves): Braid does not send TRACE',
    'BOOK_SHOP_SERVICE_URL=https://central.library.example/v1\n',
    'BOOK_SHOP_SERVICE_HEADERS={"x-api-key":"<key>"}',
    "import { operations } from './book-shop.api.js'",
    "upstream('bookShop', operations)",
  ]) {
    t.match(stdout, line)
  }
  t.match(
    (await importIn(t, scratch(t), ZOO)).stdout,
    /URL=https:\/\/zoo.example\/api\n.*_SERVICE_QUERY={"\w+":"<key>"}/,
  )
})

t.test('it prints the settings that meet each security scheme', async (t) => {
  const settingsFor = async (document) => {
    const paths = { '/a': { get: { responses: { 204: { description: '' } } } } }
    const cwd = scratch(t, { 'api.json': JSON.stringify({ ...document, paths }) })
    return (await importIn(t, cwd, 'api.json')).stdout.match(/(?<=_SERVICE_)(?!URL).+|Its OAuth.*/g)
  }
  const client = ['OAUTH_CLIENT_ID=<id>', 'OAUTH_CLIENT_SECRET=<secret>']
  const securitySchemes = {
    service: {
      type: 'oauth2',
      flows: { clientCredentials: { tokenUrl: '/token', scopes: { read: '', write: '' } } },
    },
    user: { type: 'oauth2', flows: { authorizationCode: { tokenUrl: 'https://id.example/user' } } },
    certificate: { type: 'mutualTLS' },
  }
  t.strictSame(
    await settingsFor({
      openapi: '3.1.0',
      servers: [{ url: 'https://id.example/v1' }],
      components: { securitySchemes },
    }),
    [
      ...[
        'OAUTH_TOKEN_URL=https://id.example/token',
        ...client,
        'OAUTH_SCOPE=<those that you need, of read write>',
      ],
      "Its OAuth tokens are a user's. Braid passes on the caller's Authorization.",
      ...['CERT_FILE=<certificate.pem>', 'KEY_FILE=<key.pem>'],
    ],
  )
  const securityDefinitions = { service: { type: 'oauth2', flow: 'application', tokenUrl: '/token' } }
  t.strictSame(await settingsFor({ swagger: '2.0', securityDefinitions }), [
    'OAUTH_TOKEN_URL=https://<host>/token',
    ...client,
  ])
})

t.test('one document gives the same bytes in any form, and --check holds the file to it', async (t) => {
  const yaml = textOf(LIBRARY)
  const cwd = scratch(t, {
    'api.json': Buffer.from(`\ufeff${stringify(parse(yaml, { intAsBigInt: true }))}`, 'utf16le'),
    'next.yaml': yaml.replace('ListBooks', 'FindBooks'),
    '.prettierrc': '{ "semi": false, "useTabs": true }',
  })
  t.match(await importIn(t, cwd, LIBRARY, '--check'), { code: 1, stderr: /does not exist/ })
  await importIn(t, cwd, LIBRARY)
  const written = outputOf(cwd)
  t.match(written, '\n\ttitle: string\n', "the project's style")
  t.match(written, '9007199254740995n')

  writeFileSync(join(cwd, 'book-shop.api.ts'), written.replaceAll('\n', '\r\n'))
  t.match(await importIn(t, cwd, 'api.json', '--check'), { code: 0, stdout: /up to date/ })
  t.match(await importIn(t, cwd, 'next.yaml', '--check'), { code: 1, stderr: /out of date/ })
  t.equal(outputOf(cwd), written.replaceAll('\n', '\r\n'))
})

t.test('a failure is one line, and leaves the folder as it was', async (t) => {
  const cwd = scratch(t, {
    'broken.yaml': textOf(LIBRARY).replace(
      "items: { $ref: '#/components/schemas/Book' }",
      "items: { $ref: '#/Bok' }",
    ),
    'own.ts': 'export const mine = 1\n',
    'styled/.prettierrc': '{ "semi": ',
  })
  await importIn(t, cwd, LIBRARY, '--only', 'shelves')
  const [written, files] = [outputOf(cwd), readdirSync(cwd, { recursive: true })]
  for (const [args, message] of [
    [['broken.yaml', '--out', 'book-shop.api.ts'], /^braid-bff: broken.yaml:\d+:\d+ .* leads nowhere.*\n$/],
    [[LIBRARY, '--out', 'own.ts'], /own.ts was not written by braid-bff import/],
    [[LIBRARY, '--out', 'api.js'], /--out names a TypeScript file/],
    [[LIBRARY, '--out', 'styled/a.ts'], /Prettier configuration .* cannot be used/],
    [[LIBRARY, '--out', 'a.ts', '--only', 'getBok'], /The nearest is getBook\./],
    [[LIBRARY], /needs a document and --out/],
  ]) {
    t.match(await runCli(t, ['import', ...args], {}, cwd), { code: 1, stderr: message })
  }
  t.strictSame([outputOf(cwd), readdirSync(cwd, { recursive: true })], [written, files])
  t.equal(textOf(cwd, 'own.ts'), 'export const mine = 1\n')
})

t.test(
  "a document's text cannot drive the terminal, and its server's credentials are not shown",
  async (t) => {
    const paths = { '/a': { get: {} }, '/\u001b[2J\nb': { trace: {} } }
    const servers = [{ url: 'https://me:secret@a.example/\u0007v1?key=secret' }]
    const cwd = scratch(t, { 'a.json': JSON.stringify(documentOf(paths, {}, { servers })) })
    const { stdout } = await importIn(t, cwd, 'a.json')
    t.match(stdout, '(TRACE /[2J b)')
    t.match(stdout, 'URL=https://a.example/v1\n')
  },
)
