import type { IncomingHttpHeaders } from 'node:http'
import type { Policy } from '../policy/policy.js'
import type { Report } from './report.js'

export interface Tracing {
  /** Gives the request's span. */
  startRequest(method: string, headers: IncomingHttpHeaders): unknown
  endRequest(method: string, status: number, report: Report): void
  readonly traceCalls: Policy
  close(): Promise<void>
}
