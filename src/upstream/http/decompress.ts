import { promisify } from 'node:util'
import zlib from 'node:zlib'
import { PastLimitError, UnreadableError } from '../../schema/json.js'

type Inflate = (
  bytes: Buffer,
  options: { maxOutputLength: number },
  done: (error: Error | null, plain: Buffer) => void,
) => void

const MAX_LAYERS = 3

function inflaterFor(coding: string, bytes: Buffer): Inflate | undefined {
  if (coding === 'gzip' || coding === 'x-gzip') return zlib.gunzip
  // Some servers leave out the zlib wrapper that "deflate" stands for.
  if (coding === 'deflate') return (bytes[0]! & 0x0f) === 8 ? zlib.inflate : zlib.inflateRaw
  if (coding === 'br') return zlib.brotliDecompress
  // Node 22.15 and later.
  return coding === 'zstd' ? (zlib as { zstdDecompress?: Inflate }).zstdDecompress : undefined
}

/** Undoes a `Content-Encoding`, off the main thread, and stops at `maxBytes` of output. */
export async function decompress(bytes: Buffer, contentEncoding: string, maxBytes: number): Promise<Buffer> {
  const codings = contentEncoding
    .toLowerCase()
    .split(/\s*,\s*/)
    .filter((coding) => coding && coding !== 'identity')
  if (codings.length > MAX_LAYERS) throw new UnreadableError(`is compressed more than ${MAX_LAYERS} times`)
  for (const coding of codings.reverse()) {
    const inflate = inflaterFor(coding, bytes)
    if (!inflate) throw new UnreadableError(`has the unknown encoding ${coding.slice(0, 40)}`)
    bytes = await promisify(inflate)(bytes, { maxOutputLength: maxBytes }).catch(
      ({ code }: NodeJS.ErrnoException) => {
        if (code !== 'ERR_BUFFER_TOO_LARGE') throw new UnreadableError(`is not valid ${coding}`)
        throw new PastLimitError(`is larger than ${maxBytes} bytes once decoded`)
      },
    )
  }
  return bytes
}
