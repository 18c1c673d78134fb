export function importDocument(
  source: string | undefined,
  options: { out?: string; only?: string; check?: boolean },
): Promise<void> {
  return Promise.reject(new Error(`Not built yet: ${JSON.stringify([source, options])}`))
}
