import assert from 'node:assert/strict'
import t from 'tap'
import { parseJson } from '#dist/src/schema/json.js'
import { decodeText } from '#dist/src/schema/text.js'
import { toUtf8 } from '#dist/src/util/utf8.js'
import { holds } from './holds.js'
import { attempt, BIGINTS, damaged, randomJson } from './random-json.js'

/** Past this length, the text is scanned before it is parsed. */
const padded = (text, isLong) => (isLong ? text + ' '.repeat(128 * 1024) : text)

t.test('JSON is read with exact integers, and refused past its depth', (t) =>
  holds(t, {
    runs: 1500,
    expected: ['read', 'too deep', 'read though long', 'too deep though long'],
    generate: (dice) => {
      const { text, value, depth } = randomJson(dice, 5)
      return { text, value: () => value, depth, maxDepth: 1 + dice.below(6), isLong: dice.chance(5) }
    },
    law({ text, value, depth, maxDepth, isLong }, saw) {
      const expected =
        depth > maxDepth ? { error: `nests deeper than ${maxDepth} levels` } : { value: value() }
      assert.deepEqual(
        attempt(() => parseJson(padded(text, isLong), maxDepth)),
        expected,
      )
      saw(`${expected.error ? 'too deep' : 'read'}${isLong ? ' though long' : ''}`)
    },
  }),
)

function rounded(value) {
  if (typeof value !== 'object' || value === null) return typeof value === 'bigint' ? Number(value) : value
  if (Array.isArray(value)) return value.map(rounded)
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, rounded(member)]))
}

t.test('a damaged text is read or refused as JSON.parse does', (t) =>
  holds(t, {
    runs: 3000,
    expected: ['read', 'refused'],
    generate: (dice) => ({ text: damaged(dice, randomJson(dice, 3).text), isLong: dice.chance(2) }),
    law({ text, isLong }, saw) {
      const native = attempt(() => JSON.parse(text))
      assert.deepEqual(
        attempt(() => rounded(parseJson(padded(text, isLong), 128))),
        native.error ? { error: 'is not JSON' } : native,
      )
      saw(native.error ? 'refused' : 'read')
    },
  }),
)

t.test('UTF-8 of any length is read as TextDecoder reads it, and written as Buffer.from writes it', (t) =>
  holds(t, {
    runs: 300,
    expected: ['read', 'refused'],
    generate: ({ pick, some, chance, below }) => ({
      start: pick(['', '\ufeff', '\ufeff\ufeff']),
      unit: `[${some(4, () => pick(['a', 'é', 'ÿ', '—', '😀', '\uffff', '\ufeff', '\u001b'])).join('')}]`,
      count: pick([1, 100, 200, 1000, 40_000]),
      damage: chance(30) && { at: 3 + below(20), byte: pick([0x80, 0xc0, 0xed, 0xf5, 0xff]) },
    }),
    law({ start, unit, count, damage }, saw) {
      const text = start + unit.repeat(count)
      const bytes = toUtf8(text)
      assert.ok(bytes.equals(Buffer.from(text)))
      if (damage) bytes[damage.at] = damage.byte
      const native = attempt(() => new TextDecoder('utf-8', { fatal: true }).decode(bytes))
      assert.deepEqual(
        attempt(() => decodeText(bytes, 'application/json')),
        native.error ? { error: 'is not valid utf-8' } : native,
      )
      saw(native.error ? 'refused' : 'read')
    },
  }),
)

t.test('depth is no trouble for the stack', async (t) => {
  const nested = (levels, inner) => '['.repeat(levels) + inner + ']'.repeat(levels)
  let value = parseJson(nested(20_000, BIGINTS[0]))
  while (Array.isArray(value)) value = value[0]
  t.equal(value, BigInt(BIGINTS[0]))
  t.throws(() => parseJson(nested(20_000, '1'), 19_999), /nests deeper than 19999 levels/)
  t.throws(() => parseJson('['.repeat(200), 128), /nests deeper than 128 levels/)
})
