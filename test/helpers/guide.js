import { once } from 'node:events'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseEnv } from 'node:util'
import jsonServer from 'json-server'
import { ask } from './http.js'
import { execute, ROOT, scratch, startCli, succeed } from './processes.js'

export const readDoc = (name) => readFileSync(join(ROOT, name), 'utf8').replaceAll('\r\n', '\n')

export function allBlocksOf(name) {
  return [...readDoc(name).matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, text]) => ({
    language,
    text,
  }))
}

export function blocksOf(name, language) {
  return allBlocksOf(name).flatMap((block) => (block.language === language ? block.text : []))
}

/** Sends each `$ curl` of a page to `url`, and compares what the page shows: with -i, some headers and perhaps a body. */
export async function runRequests(t, name, url, blocks = blocksOf(name, 'console')) {
  const examples = blocks.flatMap((block) => block.split(/^\$ curl /m).slice(1))
  t.ok(examples.length > 0)
  for (const example of examples) {
    const [command, ...shown] = example.trimEnd().split('\n')
    const words = command.match(/'[^']*'|\S+/g).map((word) => word.replace(/^'|'$/g, ''))
    const after = (flag) => words.filter((_, index) => words[index - 1] === flag)
    const path = words.find((word) => word.startsWith('localhost:8080')).slice('localhost:8080'.length)
    const headers = Object.fromEntries(after('-H').map((header) => header.split(': ')))
    const answer = await ask(url + path, {
      headers,
      body: after('-d')[0],
      ...(after('-X')[0] && { method: after('-X')[0] }),
    })

    const [head, body] = words.includes('-i') ? shown.join('\n').split('\n\n') : ['', shown.join('\n')]
    for (const line of head.split('\n').filter(Boolean)) {
      const [header, value] = line.split(': ')
      if (value) t.equal(answer.headers[header], value, `${path}: ${header}`)
      else t.equal(String(answer.status), line.split(' ')[1], `${path}: status`)
    }
    if (body) t.equal(answer.text.trimEnd(), body, path)
  }
}

/** The pages that build the cinema. */
const GUIDE = ['docs/routes.md', 'docs/writes.md', 'docs/reference.md']

/** The project that these pages build, by file name. */
export function guideFiles(pages = GUIDE) {
  const sources = pages
    .flatMap((page) => blocksOf(page, 'ts'))
    .map((block) => [/^\/\/ (\S+)/.exec(block)[1], block])
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    declaration: true,
    rootDir: '.',
    outDir: 'out',
    types: ['node'],
  }
  return {
    ...Object.fromEntries(sources),
    'package.json': '{"type":"module"}',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  }
}

/** That project in a folder of its own, with this checkout's packages. */
export function projectOf(t, pages) {
  const project = scratch(t, guideFiles(pages))
  mkdirSync(join(project, 'node_modules'))
  symlinkSync(ROOT, join(project, 'node_modules/braid-bff'), 'junction')
  for (const name of ['@fastify', '@types', 'fastify', 'fast-xml-parser', 'typebox']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(project, 'node_modules', name), 'junction')
  }
  return project
}

/** Compiles and runs that project, in a directory that has its files and its packages. */
export async function followGuide(t, cwd, command) {
  const router = jsonServer.router(JSON.parse(blocksOf('docs/routes.md', 'json')[0]))
  const server = jsonServer.create().use(router).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => void server.close())
  const settings = blocksOf('docs/routes.md', 'ini')[0].replaceAll(':4000', `:${server.address().port}`)

  const { paths } = JSON.parse(
    await succeed(command[0], [...command.slice(1), 'openapi', '--routes', 'routes'], { cwd }),
  )
  t.strictSame(Object.keys(paths).sort(), [
    '/chart',
    '/days/{day}/films',
    '/films/{id}',
    '/members/{id}',
    '/members/{id}/balance',
    '/members/{id}/seat',
    '/premieres',
    '/programme',
    '/screenings/{id}/bookings',
  ])
  const unset = await execute(command[0], [...command.slice(1), '--routes', 'routes'], { cwd })
  t.strictSame(unset.stderr.match(/\w+_SERVICE_URL/g).sort(), [
    'CLUB_SERVICE_URL',
    'FILM_SERVICE_URL',
    'SCHEDULE_SERVICE_URL',
  ])

  writeFileSync(join(cwd, '.env'), settings)
  const braid = await startCli(t, {}, { cwd, command, args: ['--routes', 'routes'] })
  for (const page of GUIDE) await runRequests(t, page, braid.url)
  t.equal((await braid.ask('/combined-data')).status, 404)

  await succeed(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd })
  for (const name of ['script', 'app']) {
    const [, printed] = /^console\.log.*\n\/\/ (.*)/m.exec(guideFiles()[`${name}.ts`])
    t.equal(
      await succeed(process.execPath, [`out/${name}.js`], { cwd, env: parseEnv(settings) }),
      `${printed}\n`,
    )
  }
}
