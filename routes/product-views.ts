import { composite, Id, Type } from 'braid-bff'
import { ProductPage } from './dtos/screens.js'
import { ProductView } from './dtos/shop.js'
import { productPage } from './parts/product-page.js'
import { products } from './upstreams/shop.js'

export default composite(
  {
    method: 'POST',
    path: '/products/:productId/views',
    operationId: 'viewProduct',
    summary: 'Record a view of a product while fetching it',
    params: Type.Object({ productId: Type.With(Id, { examples: [201] }) }),
    body: ProductView,
    response: ProductPage,
  },
  ({ params, body }) => ({
    ...productPage(params.productId),
    view: products.recordView(params.productId, { body }),
  }),
)
