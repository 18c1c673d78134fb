export function dev(options: { routes: string; mock: boolean }): Promise<void> {
  return Promise.reject(new Error(`Not built yet: ${JSON.stringify([options])}`))
}
