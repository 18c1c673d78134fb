/** The whole of a body as UTF-8, or `undefined` as soon as it passes `maxBytes`. */
export async function textUpTo(
  maxBytes: number,
  body: AsyncIterable<Uint8Array>,
): Promise<string | undefined> {
  const chunks = []
  let length = 0
  for await (const chunk of body) {
    if ((length += chunk.length) > maxBytes) return undefined
    chunks.push(chunk)
  }
  return new TextDecoder().decode(Buffer.concat(chunks))
}
