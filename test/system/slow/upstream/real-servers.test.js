import { once } from 'node:events'
import http from 'node:http'
import { Unprocessable } from '@feathersjs/errors'
import { feathers } from '@feathersjs/feathers'
import { bodyParser, errorHandler, koa, rest } from '@feathersjs/koa'
import { MemoryService } from '@feathersjs/memory'
import { buildSchema } from 'graphql'
import { createHandler } from 'graphql-http/lib/use/http'
import { createApp } from 'json-server-1/lib/app.js'
import t from 'tap'
import { composite, each, Failure, Id, Problem, stream, Type, upstream, zip } from 'braid-bff'
import { startApp } from '../../../helpers/app.js'

// Servers from npm, each with conventions of its own.

const Post = Type.Object({ id: Id, title: Type.String() })
const Comment = Type.Object({ postId: Id, text: Type.String() })
const Title = Type.Object({ title: Type.String() })
const params = Type.Object({ id: Id })
const nullable = (schema) => Type.Union([schema, Type.Null()])
const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1)

async function listen(t, handler) {
  const served = { urls: [] }
  const server = http.createServer(
    (request, response) => (served.urls.push(request.url), handler(request, response)),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (server.closeAllConnections(), void server.close()))
  return Object.assign(served, { url: `http://127.0.0.1:${server.address().port}` })
}

t.test('json-server 1: numbered pages in an envelope, offsets, creating and deleting', async (t) => {
  const posts = numbers(25).map((id) => ({ id: String(id), title: `Post ${id}` }))
  const server = createApp({ data: { posts: [...posts] }, write() {} })
  const { url } = await listen(t, server.attach)
  const response = Type.Object({
    data: Type.Array(Post),
    items: Type.Integer(),
    next: nullable(Type.Integer()),
  })
  const paged = (pages) => ({ path: '/posts?_page=1', response, pages: { items: 'data', ...pages } })
  const blog = upstream(
    'blog',
    {
      counted: paged({ page: '_page', total: 'items' }),
      led: paged({ cursor: '_page', next: 'next' }),
      sliced: { path: '/posts?_start=0&_limit=10', response: Type.Array(Post), pages: { offset: '_start' } },
      endless: paged({ page: '_page' }),
      byId: { path: '/posts/{id}', response: Post },
      add: { method: 'POST', path: '/posts', body: Title, response: Post },
      remove: { method: 'DELETE', path: '/posts/{id}' },
    },
    { url },
  )
  const created = { status: 201, headers: ({ id }) => ({ location: `/posts/${id}` }) }
  const app = await startApp(t, {
    routes: [
      composite({ path: '/all/:id', params, response: Type.Array(Post) }, ({ params }) =>
        blog[params.id].all().toArray(),
      ),
      composite({ path: '/posts/:id', params, response: nullable(Post) }, ({ params }) =>
        blog.byId(params.id).optional(),
      ),
      composite({ method: 'POST', path: '/posts', body: Title, response: Post, ...created }, ({ body }) =>
        blog.add({ body }),
      ),
      composite({ method: 'DELETE', path: '/posts/:id', params }, ({ params }) => blog.remove(params.id)),
    ],
  })
  for (const name of ['counted', 'led', 'sliced']) {
    t.strictSame((await app.ask(`/all/${name}`)).body, posts, name)
  }
  t.match(
    JSON.stringify(await app.logOf(await app.ask('/all/endless'))),
    'repeats its last page and needs pages.total',
  )

  const { status, headers } = await app.ask('/posts', { json: { title: 'New' } })
  t.match([status, (await app.ask(headers.location)).body], [201, { title: 'New' }])
  t.equal((await app.ask(headers.location, { method: 'DELETE' })).status, 204)
  t.match(await app.ask(headers.location), { status: 200, text: 'null', degraded: undefined })
})

t.test('Feathers: $skip, batches in a paged envelope, and field errors', async (t) => {
  const server = koa(feathers()).use(errorHandler()).use(bodyParser()).configure(rest())
  const store = (rows) => Object.fromEntries(rows.map((row, at) => [at + 1, { id: at + 1, ...row }]))
  const posts = numbers(12).map((id) => ({ id, title: `Post ${id}` }))
  const comments = numbers(12).map((n) => ({
    postId: n < 3 ? 1 : 1 + Math.floor(n / 3),
    text: `Comment ${n}`,
  }))
  for (const [name, rows] of Object.entries({ posts, comments })) {
    server.use(name, new MemoryService({ store: store(rows), paginate: { default: 5, max: 5 } }))
  }
  // A query's numbers come as text, and this store compares them strictly.
  const toNumbers = (query) =>
    JSON.parse(JSON.stringify(query), (_, value) =>
      /^\d+$/.test(value) && typeof value === 'string' ? +value : value,
    )
  const refuse = () => Promise.reject(new Unprocessable('secret', { errors: { title: 'is taken' } }))
  server.hooks({
    before: { find: [({ params }) => void (params.query = toNumbers(params.query))], create: [refuse] },
  })
  const { url, urls } = await listen(t, server.callback())

  const Page = Type.Object({ data: Type.Array(Post), total: Type.Integer() })
  const operations = {
    list: { path: '/posts', response: Page, pages: { items: 'data', offset: '$skip', total: 'total' } },
    byId: { path: '/posts/{id}', response: Post, batch: { path: '/posts?id[$in][]={id}', items: 'data' } },
    commentsOf: {
      path: '/comments?postId={postId}',
      response: Type.Object({ data: Type.Array(Comment) }),
      batch: { path: '/comments?postId[$in][]={postId}', items: 'data', many: true },
    },
    add: { method: 'POST', path: '/posts', body: Title, response: Post },
  }
  const Errors = Type.Object({ errors: Type.Record(Type.String(), Type.String()) })
  const response = Type.Array(Type.Object({ post: nullable(Post), comments: Type.Array(Comment) }))
  const start = (batch) => {
    const blog = upstream('blog', operations, { url, batch })
    const entry = (id) =>
      zip({ post: blog.byId(id).optional(), comments: blog.commentsOf(id).map(({ data }) => data) })
    const routes = [
      stream({ path: '/posts', item: Post }, () => blog.list.all()),
      composite({ path: '/', query: Type.Object({ ids: Type.Array(Id) }), response }, ({ query }) =>
        each(query.ids, entry),
      ),
      composite({ method: 'POST', path: '/posts', body: Title, response: Post }, ({ body }) =>
        blog.add({ body }).mapFailure((failure) => new Problem(422, 'Wrong fields.', failure.body(Errors))),
      ),
    ]
    return startApp(t, { routes })
  }
  process.removeAllListeners('warning')
  const [plain, batched] = [await start(false), await start(true)]
  t.strictSame((await plain.ask('/posts')).lines, posts)
  const refused = await plain.ask('/posts', { json: { title: 'Post 1' } })
  t.match(refused.body, { status: 422, errors: { title: 'is taken' }, message: undefined })

  urls.length = 0
  const few = await batched.ask('/?ids=1,2,99')
  t.strictSame([urls.length, few.body.map(({ comments }) => comments.length)], [2, [2, 3, 0]])
  for (const ids of ['1,2,99', numbers(13)]) {
    t.strictSame((await batched.ask(`/?ids=${ids}`)).body, (await plain.ask(`/?ids=${ids}`)).body, `${ids}`)
  }
})

t.test('graphql-http: errors under a 200 are a failure, and a query is a read', async (t) => {
  const schema = buildSchema(`
    type Post { id: Int!, title: String! }
    type Posts { nodes: [Post!]!, endCursor: String }
    type Query { post(id: Int!): Post, posts(after: String): Posts! }`)
  const posts = numbers(3).map((id) => ({ id, title: `Post ${id}` }))
  let trouble
  const rootValue = {
    post: ({ id }) => (trouble === 'resolver' ? Promise.reject(new Error('secret')) : posts[id - 1]),
    posts: ({ after = 0 }) => ({ nodes: posts.slice(+after, +after + 2), endCursor: after ? null : '2' }),
  }
  const handler = createHandler({ schema, rootValue })
  const { url, urls } = await listen(t, (request, response) => {
    if (trouble !== 'gateway') return handler(request, response)
    trouble = undefined
    response.writeHead(502).end()
  })

  const queryOf = (variables, data) => ({
    method: 'POST',
    path: '/graphql',
    read: true,
    body: Type.Object({ query: Type.String(), variables: Type.Object(variables) }),
    response: Type.Object({
      data: Type.Optional(Type.Object(data)),
      errors: Type.Optional(Type.Array(Type.Object({ message: Type.String() }))),
    }),
  })
  const Posts = Type.Object({ nodes: Type.Array(Post), endCursor: nullable(Type.String()) })
  const pages = { items: 'data.posts.nodes', cursor: 'variables.after', next: 'data.posts.endCursor' }
  const graph = upstream(
    'graph',
    {
      post: queryOf({ id: Type.Integer() }, { post: nullable(Post) }),
      posts: { ...queryOf({ after: Type.Optional(Type.String()) }, { posts: Posts }), pages },
    },
    { url, cacheTtlMs: 60_000 },
  )
  const post = (id) =>
    graph
      .post({ body: { query: 'query($id: Int!) { post(id: $id) { id title } }', variables: { id } } })
      .map(({ data, errors }) => {
        if (errors) throw new Failure('unavailable', errors[0].message, { upstream: 'graph' })
        return data.post
      })
  const query = 'query($after: String) { posts(after: $after) { nodes { id title } endCursor } }'
  const app = await startApp(t, {
    routes: [
      composite(
        { path: '/:id', params, response: Type.Object({ id: Id, post: nullable(Post) }) },
        ({ params: { id } }) => ({ id, post: post(+id) }),
      ),
      stream({ path: '/', item: Post }, () => graph.posts.all({ body: { query, variables: {} } })),
      stream({ path: '/wrong', item: Post }, () =>
        graph.posts.all({ body: { query: '{ nothing }', variables: {} } }),
      ),
    ],
  })
  await app.ask('/1?fields=id')
  t.equal(urls.length, 0, 'pruned')
  trouble = 'resolver'
  const failed = await app.ask('/1')
  t.match(failed.body, { status: 502, failures: [{ field: 'post', upstream: 'graph' }], writes: undefined })
  t.notMatch(failed.text, 'secret')
  trouble = 'gateway'
  for (let count = 0; count < 2; count++) t.strictSame((await app.ask('/1')).body.post, posts[0])
  t.equal(urls.length, 3, 'the errors were not cached, the 502 was retried, and the answer was cached')
  t.strictSame((await app.ask('/')).lines, posts)
  t.equal((await app.ask('/wrong')).status, 502)
})
