import { composite, Type, upstream } from 'braid-bff'
import { SCHEMAS } from '../catalog.js'

const users = upstream('user', { byId: { path: '/users/{id}', response: SCHEMAS.user } })
const catalog = upstream('product', {
  products: { path: '/lists/{id}', response: SCHEMAS.products },
  cards: { path: '/lists/{id}', response: SCHEMAS.cards },
})

const screenOf = (list) =>
  composite(
    {
      path: `/${list}/:id`,
      params: Type.Object({ id: Type.Integer() }),
      response: Type.Object({ user: SCHEMAS.user, products: SCHEMAS[list] }),
    },
    ({ params: { id } }) => ({
      user: users.byId(id).orElse({ id: -1, name: 'Unavailable User', email: null }),
      products: catalog[list](id).orElse([]),
    }),
  )

export default [screenOf('products'), screenOf('cards')]
