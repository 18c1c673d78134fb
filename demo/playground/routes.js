const PRODUCT_FIELDS = ['id', 'name', 'price', 'colors', 'sizes']
const COMBINED = { name: 'getCombinedData', pattern: '/combined-data', fields: ['user', 'order', 'product'] }

/** What the page offers. `name` is the client's method, and a route with no `fields` is a stream. */
export const ROUTES = [
  { title: 'Combined data', note: 'Three calls at once', path: '/combined-data', ...COMBINED },
  {
    title: 'Unknown product',
    note: 'A 404 becomes a default',
    path: '/combined-data?productId=999',
    ...COMBINED,
  },
  {
    title: 'Product page',
    note: 'A flat DTO',
    path: '/products/202',
    name: 'getProduct',
    pattern: '/products/:productId',
    fields: PRODUCT_FIELDS,
  },
  {
    title: 'Record a view',
    note: 'A write beside the reads',
    path: '/products/202/views',
    name: 'viewProduct',
    pattern: '/products/:productId/views',
    fields: PRODUCT_FIELDS,
    body: { userId: 1 },
  },
  {
    title: 'Checkout',
    note: 'A guard, two writes and an undo',
    path: '/checkout',
    name: 'checkout',
    pattern: '/checkout',
    fields: ['order', 'product'],
    isCheckout: true,
  },
  {
    title: 'Order details',
    note: 'Calls that need other calls',
    path: '/orders/102/details',
    name: 'getOrderDetails',
    pattern: '/orders/:orderId/details',
    fields: ['order', 'user', 'lines'],
  },
  {
    title: 'Dashboard',
    note: 'Lists within lists',
    path: '/users/1/dashboard',
    name: 'getDashboard',
    pattern: '/users/:userId/dashboard',
    fields: ['user', 'orders'],
  },
  {
    title: 'Order history',
    note: 'A stream of pages',
    path: '/users/3/order-history',
    name: 'streamOrderHistory',
    pattern: '/users/:userId/order-history',
  },
  {
    title: 'Rows',
    note: 'Three streams zipped',
    path: '/combined-data/rows?userIds=1,2,3&orderIds=101,102,103&productIds=201,999,203',
    name: 'streamCombinedRows',
    pattern: '/combined-data/rows',
  },
]

const LIST = { name: 'listOrders', pattern: '/users/:userId/orders', fields: ['item'], isList: true }

const matchOf = ({ pattern }, path) =>
  new RegExp(`^${pattern.replace(/:(\w+)/g, '(?<$1>[^/]+)')}$`).exec(path)
const split = (typed) => /^([^?]*?)\/?(?:\?(.*))?$/s.exec(typed).slice(1)

export function routeOf(typed) {
  return [...ROUTES, LIST].find((route) => matchOf(route, split(typed)[0]))
}

/** The route of a typed path, and the options with which the client asks for the same. */
export function callFor(typed) {
  const route = routeOf(typed)
  if (!route) throw new Error('that path is not one of the routes')
  const [path, search] = split(typed)
  const { groups = {} } = matchOf(route, path)
  const params = Object.entries(groups).map(([name, text]) => [name, decodeURIComponent(text)])
  const given = new URLSearchParams(search)
  const fields = given.getAll('fields').flatMap((paths) => paths.split(','))
  given.delete('fields')
  const query = [...given.keys()].map((name) => [name, given.getAll(name).join()])
  const options = { params: Object.fromEntries(params), query: Object.fromEntries(query), body: route.body }
  return { route, options: { ...options, fields } }
}
