import { composite, Id, Type } from 'braid-bff'
import { User, users } from './upstreams/users.js'

export default composite(
  {
    path: '/users/:userId/profile',
    summary: 'A user, beside people to follow',
    params: Type.Object({ userId: Id }),
    response: Type.Object({ user: User, people: Type.Array(User) }),
  },
  ({ params }) => ({
    user: users.byId(params.userId),
    people: users.list().timeout(500).orElse([]),
  }),
)
