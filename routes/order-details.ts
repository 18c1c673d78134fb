import { composite, Id, Type } from 'braid-bff'
import { OrderDetails } from './dtos/screens.js'
import { orderLines } from './parts/order-lines.js'
import { orders, users } from './upstreams/shop.js'

export default composite(
  {
    path: '/orders/:orderId/details',
    operationId: 'getOrderDetails',
    summary: 'An order with its buyer and the product of each line',
    params: Type.Object({ orderId: Type.With(Id, { examples: [101] }) }),
    response: OrderDetails,
  },
  ({ params }) => {
    const order = orders.byId(params.orderId)
    return {
      order,
      user: order.flatMap(({ userId }) => users.byId(userId).orElse(null)),
      lines: orderLines(params.orderId),
    }
  },
)
