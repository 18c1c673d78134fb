import {
  concat,
  each,
  type Failure,
  run,
  source,
  type Source,
  type Stream,
  zip,
  zipAll,
  zipStreams,
} from 'braid-bff'
import { expectTypeOf } from 'expect-type'

declare function of<T>(): Source<T>

type ByName = {
  a: string
  b: number
  c: boolean
  d: bigint
  e: symbol
  f: null
  g: undefined
  h: Date
  i: RegExp
  j: string[]
  k: number[]
  l: [1, 2]
  m: 'm'
  n: 14
  o: true
  p: { p: string }
  q: { q: number }
  r: Map<string, number>
  s: Set<string>
  t: URL
  u: Uint8Array
  v: () => void
  w: string | null
  x: Error
  y: { y?: 1 }
  z: Record<string, boolean>
}
type ByPosition = [
  ByName['a'],
  ByName['b'],
  ByName['c'],
  ByName['d'],
  ByName['e'],
  ByName['f'],
  ByName['g'],
  ByName['h'],
  ByName['i'],
  ByName['j'],
  ByName['k'],
  ByName['l'],
  ByName['m'],
  ByName['n'],
  ByName['o'],
  ByName['p'],
  ByName['q'],
  ByName['r'],
  ByName['s'],
  ByName['t'],
  ByName['u'],
  ByName['v'],
  ByName['w'],
  ByName['x'],
  ByName['y'],
  ByName['z'],
]

declare const {
  a,
  b,
  c,
  d,
  e,
  f,
  g,
  h,
  i,
  j,
  k,
  l,
  m,
  n,
  o,
  p,
  q,
  r,
  s,
  t,
  u,
  v,
  w,
  x,
  y,
  z,
}: { [Key in keyof ByName]: Source<ByName[Key]> }

expectTypeOf(
  run(zip({ a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, u, v, w, x, y, z })),
).toEqualTypeOf<Promise<ByName>>()
expectTypeOf(
  run(zip([a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p, q, r, s, t, u, v, w, x, y, z])),
).toEqualTypeOf<Promise<ByPosition>>()

expectTypeOf(run(zipAll({ a, plain: 1 }))).toEqualTypeOf<Promise<{ a: string; plain: number }>>()
expectTypeOf(run(zip([]))).toEqualTypeOf<Promise<[]>>()
expectTypeOf(run(zip([1, 2].map(() => b)))).toEqualTypeOf<Promise<number[]>>()
expectTypeOf(run(zip([a, of<void>()]))).toEqualTypeOf<Promise<[string, void]>>()

expectTypeOf(run(a.map((text) => text.length))).toEqualTypeOf<Promise<number>>()
expectTypeOf(run(c.flatMap((yes) => (yes ? b : null)))).toEqualTypeOf<Promise<number | null>>()
expectTypeOf(run(a.timeout(1).orElse(null))).toEqualTypeOf<Promise<string | null>>()
expectTypeOf(run(a.orElse(b))).toEqualTypeOf<Promise<string | number>>()
expectTypeOf(run(h.orElse((failure) => failure))).toEqualTypeOf<Promise<Date | Failure>>()
expectTypeOf(run(zip(of<{ id: 1; name: 'x'; rest: 2 }>().pick('id', 'name')))).toEqualTypeOf<
  Promise<{ id: 1; name: 'x' }>
>()
expectTypeOf(run(each(['x'], (name) => zip({ name, b })))).toEqualTypeOf<
  Promise<{ name: string; b: number }[]>
>()
expectTypeOf(run(source(async (signal) => signal.aborted))).toEqualTypeOf<Promise<boolean>>()

declare const dates: AsyncIterable<Date>
expectTypeOf(concat([a, b])).toEqualTypeOf<Stream<string | number>>()
expectTypeOf(run(zipStreams({ dates, a: concat([a]) }))).toEqualTypeOf<
  AsyncIterable<{ dates: Date; a: string }>
>()
expectTypeOf(run(zipStreams([dates, concat([b]).map(() => c)]))).toEqualTypeOf<
  AsyncIterable<[Date, boolean]>
>()

// @ts-expect-error there is no such kind
a.orElse('', 'notfound')
// @ts-expect-error there is no such member
p.pick('q')
// @ts-expect-error zip takes one record or one tuple
zip(a, b)
// @ts-expect-error a source of text is no source of numbers
export const wrong: Source<number> = a
