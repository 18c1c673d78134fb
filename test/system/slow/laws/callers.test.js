import assert from 'node:assert/strict'
import t from 'tap'
import { composite, concat, proxy, stream, Type, upstream } from 'braid-bff'
import { startApp } from '../../../helpers/app.js'
import { bearer, mockIssuer, signingKey } from '../../../helpers/issuer.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { holds } from './holds.js'

const Note = Type.Object({ id: Type.Integer() })
const notes = upstream('note', {
  read: { path: '/notes/{id}', response: Note },
  write: { method: 'POST', path: '/notes/{id}', response: Note },
  download: { path: '/notes/{id}', raw: true },
  upload: { method: 'POST', path: '/notes/{id}', raw: true },
})

/** Each tells the upstream whom it serves. */
const who = ({ claims }) => claims?.sub ?? 'nobody'
const KINDS = {
  read: ['GET', (spec) => composite({ ...spec, response: Note }, (request) => notes.read(who(request)))],
  head: ['HEAD', (spec) => KINDS.read[1](spec)],
  write: [
    'POST',
    (spec) => composite({ ...spec, method: 'POST', response: Note }, (request) => notes.write(who(request))),
  ],
  stream: [
    'GET',
    (spec) =>
      stream({ ...spec, item: Note }, (request) =>
        concat(
          (function* () {
            yield notes.read(who(request))
          })(),
        ),
      ),
  ],
  download: ['GET', (spec) => proxy(spec, (request) => notes.download(who(request)))],
  peek: ['HEAD', (spec) => KINDS.download[1](spec)],
  upload: ['POST', (spec) => proxy({ ...spec, method: 'POST' }, (request) => notes.upload(who(request)))],
}
const AUTHS = [
  {},
  { auth: false },
  { auth: true },
  ...[[], ['a'], ['a', 'b']].map((scopes) => ({ auth: { scopes } })),
]

const [stranger, impostor] = [await signingKey('stranger'), await signingKey('first')]
/** By fault: the claims that it changes, and the key that signs. */
const FAULTS = {
  expired: [{ exp: 1 }],
  endless: [{ exp: undefined }],
  early: [{ nbf: 9e9 }],
  issuer: [{ iss: 'other' }],
  audience: [{ aud: 'other' }],
  signature: [{}, impostor],
  key: [{}, stranger],
  symmetric: [{}, { alg: 'HS256', kid: 'first', privateKey: Buffer.alloc(32) }],
  absent: [],
}

function modelOf({ auth, isRequired, isDown, fault, granted }) {
  const needs = AUTHS[auth].auth ?? isRequired
  if (!needs) return { status: 200, caller: 'nobody' }
  if (fault === 'absent' || fault === 'symmetric') return { status: 401 }
  if (isDown) return { status: 503 }
  if (fault) return { status: 401 }
  return (needs.scopes ?? []).every((scope) => granted.includes(scope))
    ? { status: 200, caller: 'known' }
    : { status: 403 }
}

t.test('a caller is let through as the model says, and no other causes a call', async (t) => {
  const service = await mockUpstream(t, (call) => call.json({ id: 1 }))
  const routes = Object.entries(KINDS).flatMap(([kind, [, declare]]) =>
    AUTHS.map((spec, auth) => declare({ path: `/${kind}/${auth}`, ...spec })),
  )
  const [up, down] = [await mockIssuer(t), await mockIssuer(t)]
  down.answer = (call) => call.send(500)
  // Kept across cases, so that what one leaves behind meets the next.
  const [apps, tokens] = [{}, {}]

  await holds(t, {
    runs: 400,
    expected: ['200 nobody', '200 known', '401', '403', '503', ...Object.keys(KINDS)],
    generate: ({ below, chance, pick, some }) => ({
      kind: pick(Object.keys(KINDS)),
      auth: below(AUTHS.length),
      isRequired: chance(50),
      isDown: chance(15),
      fault: chance(45) ? pick(Object.keys(FAULTS)) : undefined,
      granted: some(3, () => pick(['a', 'b', 'ab'])),
      claim: pick(['scope', 'scp']),
      isList: chance(50),
      sub: `user${below(2)}`,
    }),
    async law(example, saw) {
      const { kind, auth, isRequired, isDown, fault, granted, claim, isList, sub } = example
      const issuer = isDown ? down : up
      const env = { ...issuer.env, AUTH_REQUIRED: `${isRequired}`, NOTE_SERVICE_URL: service.url }
      const app = (apps[[isRequired, isDown]] ??= await startApp(t, { routes, env }))
      const [changed, key] = FAULTS[fault] ?? []
      const claims = { sub, [claim]: isList ? granted : granted.join(' '), ...changed }
      const token = (tokens[JSON.stringify([isDown, fault, claims])] ??= await issuer.sign(claims, key))

      const { status } = await app.ask(`/${kind}/${auth}`, {
        method: KINDS[kind][0],
        ...(fault !== 'absent' && bearer(token)),
      })
      const { status: wanted, caller } = modelOf(example)
      const called = service.calls.splice(0).map(({ url }) => url)
      assert.deepEqual(
        [status, called],
        [wanted, caller ? [`/notes/${caller === 'known' ? sub : caller}`] : []],
      )
      saw(caller ? `200 ${caller}` : `${status}`)
      if (caller === 'known') saw(kind)
    },
  })
})
