/** These differ for every request, and change no answer. */
export const CORRELATION_HEADERS = ['x-request-id', 'traceparent', 'tracestate']
