// A team's Fastify app with an OpenTelemetry SDK of its own. `/spans` gives what that has recorded.
import { createRequire } from 'node:module'
import { registerInstrumentations } from '@opentelemetry/instrumentation'
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http'
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'

const exporter = new InMemorySpanExporter()
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
const instrumentations = [
  new UndiciInstrumentation(),
  ...(process.env.TRACE_HTTP ? [new HttpInstrumentation()] : []),
]
registerInstrumentations({ instrumentations })

const Fastify = createRequire(import.meta.url)('fastify')
const { braid, composite, each, run, source, Type, upstream } = await import('braid-bff')

const notes = upstream('note', { byId: { path: '/{id}', response: Type.Integer() } })
const response = Type.Object({ notes: Type.Array(Type.Integer()), own: Type.Unknown() })
const hooks = { preHandler: async ({ headers }) => void (await run(notes.byId(0), { headers })) }
const route = composite({ path: '/notes', response, hooks }, () => {
  const all = each([1, 2, 3], (id) => notes.byId(id))
  const own = source(async () => (await fetch(`${process.env.NOTE_SERVICE_URL}/4`)).json())
  return { notes: all, own: all.flatMap(() => own) }
})

const app = Fastify().register(braid, { routes: [route] })
app.get('/spans', () =>
  exporter.getFinishedSpans().map((span) => ({
    name: span.name,
    kind: span.kind,
    ...span.spanContext(),
    parentId: span.parentSpanContext?.spanId,
  })),
)
console.log(`"listening at ${await app.listen({ host: '127.0.0.1', port: 0 })}"`)
