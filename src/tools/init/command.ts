export function init(directory: string): Promise<void> {
  return Promise.reject(new Error(`Not built yet: ${JSON.stringify([directory])}`))
}
