import { readFileSync } from 'node:fs'
import type { FastifyPluginCallback } from 'fastify'
import { type Mood, MOODS } from './services.js'
import type { DemoThread } from './thread.js'

// This file runs from dist/demo/.
const ASSETS = new URL('../../demo/playground/', import.meta.url)
const SCRIPTS = ['checkout.js', 'main.js', 'routes.js', 'run.js', 'views.js']
const FILES: [path: string, file: URL, type: string][] = [
  ['/', new URL('index.html', ASSETS), 'text/html'],
  ['/playground/style.css', new URL('style.css', ASSETS), 'text/css'],
  // The shop's generated client, compiled.
  ['/playground/api.js', new URL('playground/api.js', import.meta.url), 'text/javascript'],
  ...SCRIPTS.map((name): (typeof FILES)[0] => [
    `/playground/${name}`,
    new URL(name, ASSETS),
    'text/javascript',
  ]),
]

/** The page at `/`, and the switches with which it makes a demo service misbehave. */
export const playground: FastifyPluginCallback<{ demo: DemoThread }> = (app, { demo }, done) => {
  const { moods } = demo
  const hidden = { schema: { hide: true } }
  for (const [path, file, type] of FILES) {
    const content = readFileSync(file)
    app.get(path, hidden, (_, reply) => {
      reply
        .type(`${type}; charset=utf-8`)
        .header('content-security-policy', "default-src 'self'; img-src 'self' data:")
      return content
    })
  }

  app.get('/playground/moods', hidden, () => moods)
  app.put<{ Params: { service: string; mood: Mood } }>(
    '/playground/moods/:service/:mood',
    hidden,
    async ({ params }) => {
      if (!Object.hasOwn(moods, params.service) || !MOODS.includes(params.mood)) {
        const message = `The service is one of ${Object.keys(moods).join(', ')}, and the mood one of ${MOODS.join(', ')}.`
        throw Object.assign(new Error(message), { statusCode: 400 })
      }
      await demo.setMoods({ [params.service]: params.mood })
      return moods
    },
  )
  done()
}
