import { once } from 'node:events'
import { isMainThread, parentPort, Worker } from 'node:worker_threads'
import type { DemoServices } from './services.js'

export interface DemoThread extends Pick<DemoServices, 'env' | 'moods'> {
  setMoods(moods: Partial<DemoServices['moods']>): Promise<void>
}

/** The demo services on a thread of their own, so that under load they take their time and not Braid's. */
export async function startDemoThread(): Promise<DemoThread> {
  const worker = new Worker(new URL(import.meta.url))
  const [{ env, moods }] = (await once(worker, 'message')) as [DemoServices]
  return {
    env,
    moods,
    async setMoods(changed) {
      worker.postMessage(Object.assign(moods, changed))
      await once(worker, 'message')
    },
  }
}

if (!isMainThread) {
  const { env, moods } = await (await import('./services.js')).startDemoServices()
  parentPort!.on('message', (changed: DemoServices['moods']) =>
    parentPort!.postMessage(Object.assign(moods, changed)),
  )
  parentPort!.postMessage({ env, moods })
}
