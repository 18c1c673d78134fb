import { parseKeyPairsIntoRecord } from '@opentelemetry/core'
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources'
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { traceWith } from './opentelemetry.js'
import type { Tracing } from './tracing.js'

const MAX_FLUSH_MS = 2000

/** For a process with no SDK of its own. Nothing is registered globally, and no async hook is turned on. */
export async function exportTraces({
  url,
  protocol,
  headers,
}: {
  url: string | undefined
  protocol: string
  headers: string
}): Promise<Tracing> {
  const { OTLPTraceExporter } = await (protocol === 'http/json'
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'))
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': 'braid-bff' }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [
      new BatchSpanProcessor(new OTLPTraceExporter({ url, headers: parseKeyPairsIntoRecord(headers) })),
    ],
  })
  return {
    ...traceWith(provider),
    // A collector that is down must not hold up or fail a shutdown.
    close: () =>
      new Promise((resolve) => {
        setTimeout(resolve, MAX_FLUSH_MS).unref()
        provider.shutdown().then(resolve, () => resolve())
      }),
  }
}
