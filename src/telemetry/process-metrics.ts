import { collectDefaultMetrics, Registry } from 'prom-client'

/** A registry with prom-client's metrics of the process. */
export function processRegistry(): Registry {
  const registry = new Registry()
  collectDefaultMetrics({ register: registry })
  // Prometheus keeps the ending `_total` for counters. Dashboards know these gauges by name, so they lose their type instead.
  for (const metric of registry.getMetricsAsArray()) {
    if (metric.name.endsWith('_total') && String(metric.type) === 'gauge') {
      Object.assign(metric, { type: 'untyped' })
    }
  }
  return registry
}
