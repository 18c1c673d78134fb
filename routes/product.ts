import { composite, Id, Type } from 'braid-bff'
import { ProductPage } from './dtos/screens.js'
import { productPage } from './parts/product-page.js'

export default composite(
  {
    path: '/products/:productId',
    operationId: 'getProduct',
    summary: 'A product with its colors and sizes',
    params: Type.Object({ productId: Type.With(Id, { examples: [201] }) }),
    response: ProductPage,
  },
  ({ params }) => productPage(params.productId),
)
