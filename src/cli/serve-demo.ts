import { startDemoServices } from '../../demo/services.js'
import { wholeNumber } from '../settings/kinds.js'
import { StartError } from '../settings/setting.js'
import { explainListenError } from './listen-error.js'

export async function serveDemo(portText = '4001'): Promise<void> {
  const setting = wholeNumber(0, 0, 65533)
  const firstPort = setting.parse(portText)
  if (firstPort === undefined) throw new StartError(`--port must be ${setting.accepts}; it is "${portText}"`)
  const demo = await startDemoServices(firstPort).catch(explainListenError('--port'))
  console.log(
    Object.entries(demo.env)
      .map(([name, url]) => `${name}=${url}`)
      .join('\n'),
  )
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => void demo.close())
}
