import { composite, each, Id, Type, zip } from 'braid-bff'
import { Dashboard } from './dtos/screens.js'
import { orderLines } from './parts/order-lines.js'
import { orders, users } from './upstreams/shop.js'

export default composite(
  {
    path: '/users/:userId/dashboard',
    operationId: 'getDashboard',
    summary: 'A user with the first page of their orders, and the lines of each',
    params: Type.Object({ userId: Type.With(Id, { examples: [1] }) }),
    response: Dashboard,
  },
  ({ params }) => ({
    user: users.byId(params.userId),
    orders: orders
      .ofUser(params.userId)
      .flatMap((page) => each(page, (order) => zip({ order, lines: orderLines(order.id).orElse([]) })))
      .orElse([]),
  }),
)
