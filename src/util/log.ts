/** The part of a pino logger that code below the server needs. */
export type Log = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>
