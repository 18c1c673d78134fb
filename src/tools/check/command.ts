export function check(options: { routes: string; json: boolean; expect: string | undefined }): Promise<void> {
  return Promise.reject(new Error(`Not built yet: ${JSON.stringify([options])}`))
}
