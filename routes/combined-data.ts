import { composite, Id, Type } from 'braid-bff'
import { UserOrderProduct } from './dtos/screens.js'
import { orderOrDefault, productOrDefault, userOrDefault } from './parts/defaults.js'

export default composite(
  {
    path: '/combined-data',
    operationId: 'getCombinedData',
    summary: 'A user, an order and a product, fetched at once',
    query: Type.Object({
      userId: Type.With(Id, { default: 1 }),
      orderId: Type.With(Id, { default: 101 }),
      productId: Type.With(Id, { default: 201 }),
    }),
    response: UserOrderProduct,
  },
  ({ query }) => ({
    user: userOrDefault(query.userId),
    order: orderOrDefault(query.orderId),
    product: productOrDefault(query.productId),
  }),
)
