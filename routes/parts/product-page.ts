import type { Id } from 'braid-bff'
import { products } from '../upstreams/shop.js'

export const productPage = (productId: Id) => ({
  ...products.byId(productId).pick('id', 'name', 'price'),
  colors: products.colors(productId).orElse([]),
  sizes: products.sizes(productId).orElse([]),
})
