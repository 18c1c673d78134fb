import {
  defaultTextMapGetter,
  defaultTextMapSetter,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api'
import { W3CTraceContextPropagator } from '@opentelemetry/core'
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources'
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { VERSION } from '../package.js'
import { isOutage } from '../source/failure.js'
import { observeCall } from './observe-calls.js'
import { forEachDegradation } from './report.js'
import type { Tracing } from './tracing.js'

const MAX_FLUSH_MS = 2000
const TRACE_HEADERS = ['traceparent', 'tracestate']

/** Spans are handed down explicitly, so nothing is registered globally and no async hook is turned on. */
export async function startOpenTelemetry({
  url,
  protocol,
}: {
  url: string | undefined
  protocol: string
}): Promise<Tracing> {
  const { OTLPTraceExporter } = await (protocol === 'http/json'
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'))
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': 'braid-bff' }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter({ url }))],
  })
  const tracer = provider.getTracer('braid-bff', VERSION)
  const propagator = new W3CTraceContextPropagator()

  return {
    startRequest(method, headers) {
      const parent = propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter)
      return tracer.startSpan(
        method,
        { kind: SpanKind.SERVER, attributes: { 'http.request.method': method } },
        parent,
      )
    },

    endRequest(method, status, report) {
      const span = report.span as Span
      const degraded: string[] = []
      forEachDegradation(report, (field, { kind }) => degraded.push(`${field}=${kind}`))
      if (report.route) span.updateName(`${method} ${report.route}`)
      span.setAttributes({
        'http.route': report.route,
        'http.response.status_code': status,
        'braid.request_id': report.requestId,
        'braid.degraded': degraded.length > 0 ? degraded : undefined,
      })
      if ((report.problem?.status ?? status) >= 500) span.setStatus({ code: SpanStatusCode.ERROR })
      span.end()
    },

    traceCalls(next, { name, settings }) {
      const { hostname } = new URL(settings.url)
      return (call, done) => {
        const { method, name: operation } = call.operation
        const attributes = {
          'http.request.method': method,
          'server.address': hostname,
          'braid.upstream': name,
        }
        const parent = trace.setSpan(ROOT_CONTEXT, call.span as Span)
        const span = tracer.startSpan(
          `${method} ${name}.${operation}`,
          { kind: SpanKind.CLIENT, attributes },
          parent,
        )
        const context: Record<string, string> = {}
        propagator.inject(trace.setSpan(ROOT_CONTEXT, span), context, defaultTextMapSetter)
        const others = call
          .headers()
          .filter((_, index, all) => !TRACE_HEADERS.includes(all[index - (index % 2)]!))
        const traced = { ...call, headers: () => [...others, ...Object.entries(context).flat()] }
        return observeCall(
          (listener) => next(traced, listener),
          done,
          (outcome, failure) => {
            span.setAttributes({
              'braid.outcome': outcome,
              'http.response.status_code': failure?.details.status,
            })
            if (isOutage(outcome)) span.setStatus({ code: SpanStatusCode.ERROR, message: outcome })
            span.end()
          },
        )
      }
    },

    // A collector that is down must not hold up or fail a shutdown.
    close: () =>
      new Promise((resolve) => {
        setTimeout(resolve, MAX_FLUSH_MS).unref()
        provider.shutdown().then(resolve, () => resolve())
      }),
  }
}
