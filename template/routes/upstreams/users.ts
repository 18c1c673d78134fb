import { Id, Type, upstream } from 'braid-bff'

export const User = Type.Object({ id: Id, name: Type.String() }, { $id: 'User' })

// Its address is the setting USER_SERVICE_URL.
export const users = upstream('user', {
  byId: { path: '/users/{id}', response: User },
  list: { path: '/users', response: Type.Array(User) },
})
