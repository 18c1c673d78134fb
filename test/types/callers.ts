import { expectTypeOf } from 'expect-type'
import { type Claims, composite, proxy, type Source, stream, Type, upstream } from 'braid-bff'

const Who = Type.Object({ who: Type.String() })
const files = upstream('file', { download: { path: '/files/{id}', raw: true } })
declare const isGuarded: boolean
declare const who: Source<{ who: string }>

composite(
  { path: '/', auth: true, response: Who, headers: (_, { claims }) => ({ 'x-iss': claims.iss }) },
  ({ claims }) => {
    expectTypeOf(claims).toEqualTypeOf<Claims>()
    expectTypeOf(claims.sub).toEqualTypeOf<string | undefined>()
    expectTypeOf(claims.tenant).toBeUnknown()
    return { who: claims.iss }
  },
)
stream({ path: '/', auth: { scopes: ['read'] }, item: Type.Number() }, async function* ({ claims }) {
  yield claims.exp
})
proxy({ path: '/', auth: true }, ({ claims }) => files.download(claims.iss))

composite({ path: '/' }, ({ claims }) => (expectTypeOf(claims).toEqualTypeOf<Claims | undefined>(), {}))
composite({ path: '/', auth: false }, ({ claims }) => (expectTypeOf(claims).toBeNullable(), {}))
composite({ path: '/', auth: isGuarded }, ({ claims }) => (expectTypeOf(claims).toBeNullable(), {}))
composite<typeof Who, typeof who>({ path: '/', auth: true, response: Who }, () => who)

// @ts-expect-error A scope is no form of auth.
composite({ path: '/', auth: 'read' }, () => ({}))
// @ts-expect-error It is scopes.
composite({ path: '/', auth: { scope: ['read'] } }, () => ({}))
