const NUMBERS = [
  ...['0', '-0', '12', '-1.5', '1e300', '1E+400', '0.12345678901234567890', '1e-12345678901234567'],
  ...['9007199254740991', '12345678901234567.0', '12345678901234567e0', '123456789012345678901'],
]
export const BIGINTS = [
  '9007199254740992',
  '-9007199254740993',
  '18446744073709551615',
  '-9223372036854775808',
]
const STRINGS =
  String.raw`"" "a" "é😀" "\\" "\"" "\\\"[{" "\ud800" ":12345678901234567890" "]]" "__proto__" "7"`.split(' ')
// In Node 24.16 and 24.21, `JSON.parse` takes a later name that starts with an escape for this one.
const NAMES = STRINGS.filter((text) => JSON.parse(text) !== '\\')
const STRAY = [...'"\\[]{},:-.0e ', '\u0001', '\u0000', '\u007f', '\u00a0', '\f', '\n', ...'u+E1tn/']

/** A JSON text, made beside the value that it stands for and its depth. */
export function randomJson(dice, levels) {
  const { pick, some, chance } = dice
  if (levels === 0 || chance(30)) {
    const text = pick(pick([NUMBERS, BIGINTS, STRINGS, ['true', 'false', 'null']]))
    return { text, value: BIGINTS.includes(text) ? BigInt(text) : JSON.parse(text), depth: 0 }
  }
  const parts = some(3, () => ({ name: pick(NAMES), ...randomJson(dice, levels - 1) }))
  const spaced = (texts) => texts.map((text) => pick(['', ' ', '\r\n\t']) + text + pick(['', ' '])).join()
  const depthOf = (parts) => 1 + Math.max(0, ...parts.map(({ depth }) => depth))
  if (chance(50)) {
    const text = `[${spaced(parts.map(({ text }) => text))}]`
    return { text, value: parts.map(({ value }) => value), depth: depthOf(parts) }
  }
  // A member that a later one replaces is no deeper than that one, so the text and the value are equally deep.
  const last = new Map(parts.map((part) => [part.name, part]))
  const members = parts.filter((part) => part.depth <= last.get(part.name).depth)
  const text = `{${spaced(members.map(({ name, text }) => `${name}:${text}`))}}`
  const value = Object.fromEntries(members.map(({ name, value }) => [JSON.parse(name), value]))
  return { text, value, depth: depthOf(members) }
}

/** `text` with a few characters put in or taken out. */
export function damaged(dice, text) {
  const at = dice.below(text.length)
  return text.slice(0, at) + dice.some(2, () => dice.pick(STRAY)).join('') + text.slice(at + dice.below(3))
}

export const attempt = (read) => {
  try {
    return { value: read() }
  } catch (error) {
    return { error: error.message }
  }
}
