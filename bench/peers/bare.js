// Fastify and nothing else, for the time that it takes to start.
import Fastify from 'fastify'
import { DEFAULTS, listen } from './shared.js'

await listen(Fastify().get('/combined-data', () => DEFAULTS))
