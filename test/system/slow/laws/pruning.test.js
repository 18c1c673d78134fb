import assert from 'node:assert/strict'
import t from 'tap'
import { parseJson } from '#dist/src/schema/json.js'
import { prune } from '#dist/src/schema/prune/prune.js'
import { compileShape, conjunctionOf } from '#dist/src/schema/shape.js'
import { holds, isRecord } from './holds.js'
import { attempt, damaged, randomJson } from './random-json.js'
import { randomSchema, randomValue } from './random-schemas.js'

/** Checks that pruning accepts just what `JSON.parse` and the limit do, and that the stripped value stays the same. */
function checkPruning(schema, text, maxDepth, saw) {
  const bytes = Buffer.from(text)
  const shape = compileShape(schema, 'upstream')
  const pruned = prune(bytes, conjunctionOf(schema), maxDepth)?.toString()
  if (attempt(() => JSON.parse(text)).error) return (assert.equal(pruned, undefined), saw('not JSON'))
  if (depthOf(text) > maxDepth) return (assert.equal(pruned, undefined), saw('too deep'))
  assert.notEqual(pruned, undefined)
  const [actual, expected] = [pruned, bytes.toString()].map((json) => shape.normalize(parseJson(json)))
  assert.deepEqual(actual, expected)
  saw(pruned.replace(/\s/g, '').length < text.replace(/\s/g, '').length ? 'cut' : 'kept')
}

function depthOf(text) {
  let depth = 0
  const brackets = text.replace(/"(\\.|[^"\\])*"/g, '').match(/[[\]{}]/g) ?? []
  return Math.max(0, ...brackets.map((bracket) => ('[{'.includes(bracket) ? ++depth : --depth)))
}

/** JSON as any server may write it: with blanks, escapes in names, repeated names, and members of any kind. */
function spelt(dice, value) {
  const join = (parts) =>
    parts.map((part) => dice.pick(['', '', ' ', '\n\t']) + part + dice.pick(['', '', ' '])).join()
  if (Array.isArray(value)) return `[${join(value.map((item) => spelt(dice, item)))}]`
  if (!isRecord(value)) return JSON.stringify(value)
  const escaped = (name) =>
    `"${name.replace(/[^]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`
  const members = Object.entries(value).flatMap(([name, member]) => [
    ...(dice.chance(25)
      ? [`${JSON.stringify(dice.pick([name, `${name}x`, 'é', '']))}:${randomJson(dice, 2).text}`]
      : []),
    `${dice.chance(10) ? escaped(name) : JSON.stringify(name)}${dice.pick([':', ':', ' : '])}${spelt(dice, member)}`,
  ])
  return `{${join(members)}}`
}

t.test('pruning changes no stripped value, under any schema', (t) =>
  holds(t, {
    runs: 600,
    expected: ['cut', 'kept', 'not JSON', 'too deep'],
    generate(dice) {
      const schema = randomSchema(dice)
      const texts = Array.from({ length: 6 }, () => spelt(dice, randomValue(dice, schema)))
      return {
        schema,
        texts: [...texts, ...texts.map((text) => damaged(dice, text))],
        maxDepth: dice.pick([2, 128, 128]),
      }
    },
    law: ({ schema, texts, maxDepth }, saw) =>
      texts.forEach((text) => checkPruning(schema, text, maxDepth, saw)),
  }),
)

const Leaf = { type: 'object', properties: { 'é😀': {}, '"': {} } }
const Sparse = { type: ['object', 'array'], properties: { a: Leaf, 7: {} }, items: Leaf }

t.test('what is cut is still held to the grammar of JSON.parse', (t) =>
  holds(t, {
    runs: 1000,
    expected: ['cut', 'kept', 'not JSON', 'too deep'],
    generate(dice) {
      const { text } = randomJson(dice, 4)
      const whole = dice.pick([text, `{"cut":${text}}`, ` [{"cut":${text},"\\"":${text}}] `])
      const texts = [
        whole,
        whole.slice(0, dice.below(whole.length)),
        ...dice.some(20, () => damaged(dice, whole)),
      ]
      return { texts, maxDepth: 1 + dice.below(8) }
    },
    law: ({ texts, maxDepth }, saw) => texts.forEach((text) => checkPruning(Sparse, text, maxDepth, saw)),
  }),
)
