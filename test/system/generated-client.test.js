import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT, scratch, startCli, succeed } from '../helpers/processes.js'

const MODULES = join(ROOT, 'test/system/tools/node_modules')
const CLIENT = `
import createClient from 'openapi-fetch'
import type { components, paths } from './api.js'
declare const process: { argv: string[] }

const client = createClient<paths>({ baseUrl: process.argv[2] })
const combined = await client.GET('/combined-data', { params: { query: { userId: 2 } } })
const viewed = await client.POST('/products/{productId}/views', { params: { path: { productId: 202 } }, body: { userId: 1 } })
const missing = await client.GET('/orders/{orderId}/details', { params: { path: { orderId: 'none' } } })

// This generator joins the types of a route's JSON and NDJSON answers.
if (!combined.data || !('user' in combined.data) || !viewed.data || !('colors' in viewed.data)) throw new Error('no data')
const user: components['schemas']['User'] = combined.data.user
// @ts-expect-error the types are real
user.passwordHash
console.log(JSON.stringify([user.name, viewed.data.colors[0].name, missing.error?.failures?.[0].kind]))
`

t.test('a client generated from the document compiles, and calls the running service', async (t) => {
  const directory = scratch(t, { 'package.json': '{"type":"module"}', 'client.ts': CLIENT })
  symlinkSync(MODULES, join(directory, 'node_modules'))
  const node = (...args) => succeed(process.execPath, args, { cwd: directory })
  await node(
    join(MODULES, 'openapi-typescript/bin/cli.js'),
    join(ROOT, 'openapi/openapi.json'),
    '-o',
    'api.d.ts',
  )
  await node(
    join(MODULES, 'typescript/bin/tsc'),
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    'client.ts',
  )
  const braid = await startCli(t, {})
  t.strictSame(JSON.parse(await node('client.js', braid.url)), ['Amara Okafor', 'Navy', 'not-found'])
})
