import { composite, Id, Type } from 'braid-bff'
import { Order } from './dtos/shop.js'
import { orders } from './upstreams/shop.js'

export default composite(
  {
    path: '/users/:userId/orders',
    operationId: 'listOrders',
    summary: 'The orders of a user as one list, gathered from every page',
    params: Type.Object({ userId: Type.With(Id, { examples: [1] }) }),
    response: Type.Array(Order),
  },
  ({ params }) => orders.ofUser.all(params.userId).toArray({ max: 1000 }),
)
