import assert from 'node:assert/strict'
import { test } from 'node:test'
import { testApp } from 'braid-bff/testing'
import profile from '../routes/profile.js'
import { users } from '../routes/upstreams/users.js'

test('the profile shows its user even when the list of people fails', async () => {
  const app = await testApp({ routes: [profile] })
  app.stub(users.byId, (id) => ({ id, name: 'Ada' }))
  app.fail(users.list, 'unavailable')

  const { status, body, degraded } = await app.request('/users/7/profile')

  assert.equal(status, 200)
  assert.deepEqual(body, { user: { id: 7, name: 'Ada' }, people: [] })
  assert.deepEqual(degraded, { people: 'unavailable' })
})
