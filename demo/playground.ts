import { readFileSync } from 'node:fs'
import type { FastifyPluginCallback } from 'fastify'
import { type Mood, MOODS } from './services.js'
import type { DemoThread } from './thread.js'

// This file runs from dist/demo/.
const ASSETS = new URL('../../demo/playground/', import.meta.url)
const FILES = {
  '/': ['index.html', 'text/html'],
  '/playground/style.css': ['style.css', 'text/css'],
  '/playground/main.js': ['main.js', 'text/javascript'],
  '/playground/views.js': ['views.js', 'text/javascript'],
} as const

/** The page at `/`, and the switches with which it makes a demo service misbehave. */
export const playground: FastifyPluginCallback<{ demo: DemoThread }> = (app, { demo }, done) => {
  const { moods } = demo
  const hidden = { schema: { hide: true } }
  for (const [path, [file, type]] of Object.entries(FILES)) {
    const content = readFileSync(new URL(file, ASSETS))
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
