import { order } from './shop.js'

export const HISTORY = '/users/7/order-history'
export const linkTo = (url) => ({ link: `<${url}>; rel="next"` })
export const pageOf = (call) => Number(/_page=(\d+)/.exec(call.url)[1])

/** `count` pages of 50 orders, each order with an id of `idLength` characters or more. */
export const pages =
  (count, idLength = 0) =>
  (call) => {
    const page = pageOf(call)
    const orders = Array.from({ length: 50 }, (_, index) =>
      order(String((page - 1) * 50 + index).padStart(idLength, '0')),
    )
    call.json(orders, page < count ? linkTo(`/orders?_page=${page + 1}`) : {})
  }
