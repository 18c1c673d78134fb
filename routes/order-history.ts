import { Id, stream, Type } from 'braid-bff'
import { Order } from './dtos/shop.js'
import { orders } from './upstreams/shop.js'

export default stream(
  {
    path: '/users/:userId/order-history',
    operationId: 'streamOrderHistory',
    summary: 'Every order of a user, fetched page by page as it is read',
    params: Type.Object({ userId: Type.With(Id, { examples: [1] }) }),
    item: Order,
  },
  ({ params }) => orders.ofUser.all(params.userId),
)
