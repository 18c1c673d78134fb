/** How the table names an operation, or else the `source()` whose name is `upstream`. */
export function labelOf(upstream: string | null | undefined, operation?: string | null): string {
  return operation ? `${upstream}.${operation}` : `source(${upstream ?? ''})`
}
