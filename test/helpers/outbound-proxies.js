import { chmodSync } from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { freePort, until } from './http.js'
import { launch, scratch, succeed } from './processes.js'

const listens = (port) =>
  new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(!!socket.destroy()))
    socket.on('error', () => resolve(false))
  })

async function proxyOf(running, port, password) {
  await until(
    () => (running.child.exitCode === null ? listens(port) : running.says(/never/)),
    'the proxy listens',
  )
  const urlWith = (password) => `http://braid:${encodeURIComponent(password)}@127.0.0.1:${port}`
  return Object.assign(running, { port, url: urlWith(password), urlWith })
}

/** Squid with its cache on. As in Debian's own settings, it gives tunnels to some ports alone, and refuses others whole. */
export async function startSquid(t, { password, tunnelPorts, closedPorts }) {
  const port = await freePort()
  const folder = scratch(t, { users: `braid:${await succeed('openssl', ['passwd', '-apr1', password])}` })
  const settings = `
    http_port 127.0.0.1:${port}
    visible_hostname localhost
    pid_filename none
    pinger_enable off
    netdb_filename none
    access_log none
    cache_log /dev/null
    shutdown_lifetime 0 seconds
    dns_nameservers 127.0.0.1
    refresh_pattern . 60 100% 60
    auth_param basic program /usr/lib/squid/basic_ncsa_auth ${folder}/users
    acl known proxy_auth REQUIRED
    acl tunnels port ${tunnelPorts.join(' ')}
    acl closed port ${closedPorts.join(' ')}
    http_access deny !known
    http_access deny closed
    http_access deny CONNECT !tunnels
    http_access allow all`
  const settingsFolder = scratch(t, { 'squid.conf': settings })
  // It gives up root before it reads them.
  for (const one of [folder, settingsFolder]) chmodSync(one, 0o755)
  const args = ['-N', '-n', `braid${port}`, '-f', join(settingsFolder, 'squid.conf')]
  return proxyOf(launch(t, '/usr/sbin/squid', args, { killSignal: 'SIGINT' }), port, password)
}

/** Its password may hold only letters, digits and hyphens. */
export async function startTinyproxy(t, { password }) {
  const port = await freePort()
  const folder = scratch(t, {
    conf: `Port ${port}\nListen 127.0.0.1\nMaxClients 100\nBasicAuth braid ${password}\n`,
  })
  return proxyOf(launch(t, 'tinyproxy', ['-d', '-c', join(folder, 'conf')]), port, password)
}
