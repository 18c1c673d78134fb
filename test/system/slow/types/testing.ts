import { type Id, Type, upstream } from 'braid-bff'
import { testApp } from 'braid-bff/testing'
import { expectTypeOf } from 'expect-type'

const User = Type.Object({ name: Type.String(), role: Type.Enum(['admin', 'guest']) })
const users = upstream('user', {
  byId: { path: '/users/{id}', response: User },
  find: { path: '/users', query: Type.Object({ q: Type.String() }), response: Type.Array(User) },
  remove: { method: 'DELETE', path: '/users/{id}' },
  photo: { path: '/users/{id}/photo', raw: true },
})
const app = await testApp({ routes: [] })

app.stub(users.byId, { name: 'Ada', role: 'admin' })
app.stub(users.byId, (id) =>
  id === 1 ? { name: 'Ada', role: 'guest' } : new Response(null, { status: 404 }),
)
app.stub(users.find, async ({ query }) => [{ name: query.q, role: 'admin' }])
app.stub(users.remove, undefined)
app.stub(users.remove, () => {})
app.stub(users.photo, new Uint8Array(1))
// @ts-expect-error: a member is missing
app.stub(users.byId, { name: 'Ada' })
// @ts-expect-error: no such role
app.stub(users.byId, () => ({ name: 'Ada', role: 'owner' }))
// @ts-expect-error: no such parameter
app.stub(users.find, ({ query }) => [query.page])
// @ts-expect-error: a source is no operation
app.stub(users.byId(1), { name: 'Ada', role: 'admin' })
// @ts-expect-error: no such kind
app.fail(users.byId, 'outage')

const held = await app.hold(users.byId).next()
expectTypeOf(held.args[0]).toEqualTypeOf<Id>()
// @ts-expect-error: a list is no user
held.reply([])
expectTypeOf(app.calls(users.find)[0]!.args[0].query.q).toEqualTypeOf<string>()
expectTypeOf((await app.request('/')).body).toEqualTypeOf<unknown>()
expectTypeOf((await app.request<string[]>('/')).body).toEqualTypeOf<string[]>()

app.stub('db', { plan: 'pro' })
app.stub('db', async () => [1])
app.stub<{ plan: string }>('db', () => ({ plan: 'pro' }))
// @ts-expect-error: not the type that was named
app.stub<{ plan: string }>('db', { plan: 1 })
app.fail('db', 'timeout')
// @ts-expect-error: no such kind
app.fail('db', 'outage')
const query = await app.hold<number>('db').next()
// @ts-expect-error: not the type that was named
query.reply('one')
expectTypeOf(app.calls('db')[0]!.isCancelled).toEqualTypeOf<boolean>()
// @ts-expect-error: a source has no URL
void app.calls('db')[0]!.url
