import Fastify from 'fastify'
import { combinedData, listen, TIMEOUT_MS, UPSTREAM } from './shared.js'

async function get(collection, id) {
  const response = await fetch(`${UPSTREAM}/${collection}/${id}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
  if (response.ok) return response.json()
  await response.body?.cancel()
  throw new Error(`status ${response.status}`)
}

await listen(combinedData(Fastify(), get))
