import net from 'node:net'
import { text } from 'node:stream/consumers'

/** Sends `[path, headers]` requests in one packet, so that the server reads them in one turn. Gives their JSON bodies. */
export async function pipelined(url, requests) {
  const { hostname, port } = new URL(url)
  const heads = requests.map(([path, headers], index) => {
    const all = {
      host: hostname,
      ...headers,
      connection: index === requests.length - 1 ? 'close' : 'keep-alive',
    }
    return `GET ${path} HTTP/1.1\r\n${Object.entries(all)
      .map(([name, value]) => `${name}: ${value}\r\n`)
      .join('')}\r\n`
  })
  const socket = net.connect(port, hostname)
  socket.write(heads.join(''))
  const responses = (await text(socket)).split(/HTTP\/1\.1 \d{3}/).slice(1)
  return responses.map((response) => JSON.parse(response.split('\r\n\r\n')[1]))
}
