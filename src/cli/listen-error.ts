import { StartError } from '../settings/setting.js'

/** Turns a failure to listen into a message that names the setting to change. */
export function explainListenError(settings: string) {
  return (error: NodeJS.ErrnoException): never => {
    if (error.syscall !== 'listen' && error.syscall !== 'getaddrinfo') throw error
    throw new StartError(`Cannot listen (${error.message}); change ${settings}.`)
  }
}
