import selfsigned from 'selfsigned'

const LOOPBACK = [
  { type: 2, value: 'localhost' },
  { type: 7, ip: '127.0.0.1' },
]

async function generate(name, options) {
  const made = await selfsigned.generate([{ name: 'commonName', value: name }], {
    algorithm: 'sha256',
    keyType: 'ec',
    ...options,
  })
  return { cert: `${made.cert}\n`, key: `${made.private}\n` }
}

/** A certificate authority. What it issues serves a client, or a server on loopback. */
export async function newAuthority(name = 'authority') {
  const ca = await generate(name, { extensions: [{ name: 'basicConstraints', cA: true }] })
  const issue = (subject, { altNames = LOOPBACK, ...options } = {}) =>
    generate(subject, { ca, extensions: [{ name: 'subjectAltName', altNames }], ...options })
  return { cert: ca.cert, issue }
}
