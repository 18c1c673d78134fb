export type Env = Readonly<Record<string, string | undefined>>

/** One setting: what it accepts, in words and as a parser that gives `undefined` for anything else. */
export interface Setting<T> {
  readonly accepts: string
  readonly fallback: T
  /** Its value may hold a credential, so no message repeats it. */
  readonly secret?: boolean
  parse(text: string): T | undefined
}

export type Values<Table> = { [Key in keyof Table]: Table[Key] extends Setting<infer T> ? T : never }

/** A reason not to start that the user can mend. It is shown without a stack. */
export class StartError extends Error {
  override readonly name = 'StartError'
}

export function refuseBadSettings(complaints: readonly string[]): void {
  if (complaints.length > 0) {
    throw new StartError(`Bad settings:\n${complaints.map((line) => `  - ${line}`).join('\n')}`)
  }
}

/** `requestTimeoutMs` is read from `REQUEST_TIMEOUT_MS`. */
export function envName(key: string): string {
  return key
    .replace(/([a-z\d])([A-Z])/g, '$1_$2')
    .replaceAll('-', '_')
    .toUpperCase()
}

export function textOf(env: Env, name: string): string | undefined {
  return env[name]?.trim() || undefined
}

/** Reads every setting of `table`, adding a line to `complaints` for each bad one, so that all are named at once. */
export function readSettings<Table extends Record<string, Setting<unknown>>>(
  table: Table,
  lookUp: (key: string) => { name: string; text: string | undefined },
  complaints: string[],
): Values<Table> {
  const values = Object.entries(table).map(([key, setting]) => {
    const { name, text } = lookUp(key)
    const value = text === undefined ? setting.fallback : setting.parse(text)
    if (text !== undefined && value === undefined) {
      complaints.push(
        `${name} must be ${setting.accepts}${setting.secret ? '' : `; it is ${JSON.stringify(text)}`}`,
      )
    }
    return [key, value ?? setting.fallback]
  })
  return Object.fromEntries(values) as Values<Table>
}
