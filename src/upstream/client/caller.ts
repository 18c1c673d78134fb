export type Headers = Readonly<Record<string, string | string[] | undefined>>

/** Whom an upstream call is made for. */
export interface Caller {
  readonly headers: Headers
  readonly requestId: string
  /** Wants a failure rather than degraded data. */
  readonly strict: boolean
  /** The request's span, when tracing. */
  readonly span: unknown
}
