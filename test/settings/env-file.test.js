import { join } from 'node:path'
import t from 'tap'
import { loadEnvFile } from '#dist/src/settings/env-file.js'
import { scratch } from '../helpers/processes.js'

const CLEAN = 'PORT=9000\n# A comment\nUSER_SERVICE_HEADERS={"x-team":"é"}\n'
const VALUES = { PORT: '9000', USER_SERVICE_HEADERS: '{"x-team":"é"}' }

function load(content, env = {}) {
  loadEnvFile(join(scratch(t, { '.env': content }), '.env'), env)
  return env
}

t.test('a file saved on Windows reads like a clean one', async (t) => {
  const windows = CLEAN.replaceAll('\n', '\r\n')
  const utf16 = Buffer.from(`\ufeff${windows}`, 'utf16le')
  const loose = ` PORT = "9000"  # quoted\r\n\r\nexport USER_SERVICE_HEADERS='{"x-team":"é"}' \r\n`
  const oldComment = Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(CLEAN)])
  for (const content of [
    CLEAN,
    windows,
    `\ufeff${windows}`,
    utf16,
    utf16.subarray(2),
    Buffer.from(utf16).swap16(),
    loose,
    oldComment,
  ]) {
    t.strictSame(load(content), VALUES)
  }
  t.strictSame(load('KEY="two\nlines"\nPORT=1'), { KEY: 'two\nlines', PORT: '1' })
})

t.test('what cannot be read is named', async (t) => {
  t.throws(() => load('KEY="a\nb"\nPORT 9000\n'), /\.env, line 3: expected NAME=value/)
  t.throws(() => load(Buffer.from(CLEAN, 'latin1')), /USER_SERVICE_HEADERS is not UTF-8/)
  t.throws(() => loadEnvFile(scratch(t), {}), /cannot be read: EISDIR/)
})

t.test('the environment wins, unless its value is empty', async (t) => {
  t.strictSame(load(CLEAN, { PORT: '1', USER_SERVICE_HEADERS: '' }), { ...VALUES, PORT: '1' })
})
