// JSON is laid out as text and never parsed, since a number would lose the last digits of a 64-bit id.

const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:"]+/g

export function indented(json) {
  let depth = 0
  const newLine = () => `\n${'  '.repeat(Math.max(0, depth))}`
  const spaced = (token) => {
    if (token === '{' || token === '[') return (depth++, token + newLine())
    if (token === '}' || token === ']') return (depth--, newLine() + token)
    return token === ',' ? token + newLine() : token === ':' ? ': ' : token
  }
  return (json.match(TOKENS) ?? []).map(spaced).join('')
}

/** Cuts indented JSON into its top-level members. Braces, and anything but an object, have no `name`. */
export function partsOf(text) {
  if (!text.startsWith('{\n')) return [{ text }]
  return text.split(/\n(?= {2}"|\})/).map((part) => {
    const [, name] = /^ {2}("(?:[^"\\]|\\.)*"):/.exec(part) ?? []
    return { text: part, name: name && JSON.parse(name) }
  })
}
