import Fastify from 'fastify'
import { getByRequest } from './by-request.js'
import { combinedData, listen } from './shared.js'

await listen(combinedData(Fastify(), getByRequest))
