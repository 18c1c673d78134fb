import { isRecord } from '../util/is-record.js'
import { flag, isSendableHeader, numberOrOff, origins, parseUrl, wholeNumber } from './kinds.js'
import { type Env, envName, readSettings, type Setting, textOf, type Values } from './setting.js'

const MEBIBYTE = 1024 * 1024

const url: Setting<string> = {
  fallback: '',
  accepts: 'an http:// or https:// URL with no user, password, query or fragment',
  secret: true,
  parse(text) {
    const parsed = parseUrl(text, ['http:', 'https:'])
    return parsed && parsed.href === parsed.origin + parsed.pathname ? parsed.href : undefined
  },
}

const headers: Setting<Record<string, string>> = {
  fallback: {},
  accepts: 'a JSON object of header names and one-line Latin-1 strings, such as {"x-api-key":"…"}',
  secret: true,
  parse(text) {
    try {
      const parsed: unknown = JSON.parse(text)
      if (!isRecord(parsed)) return undefined
      const entries = Object.entries(parsed).map(([name, value]) => [name.toLowerCase(), value] as const)
      const sendable = entries.every(
        ([name, value]) => typeof value === 'string' && isSendableHeader(name, value),
      )
      return sendable ? (Object.fromEntries(entries) as Record<string, string>) : undefined
    } catch {
      return undefined
    }
  },
}

/** Each is an option of `upstream()`, overridden by `<NAME>_SERVICE_<SETTING>`. */
export const UPSTREAM_SETTINGS = {
  url,
  headers,
  timeoutMs: wholeNumber(2000, 1),
  retries: wholeNumber(1, 0, 10),
  hedgeMs: numberOrOff(0),
  batch: flag(false),
  share: flag(true),
  cacheTtlMs: numberOrOff(0),
  staleMs: numberOrOff(0),
  cacheMaxBytes: wholeNumber(32 * MEBIBYTE, 1),
  breaker: flag(true),
  breakerFailurePercent: wholeNumber(50, 1, 100),
  breakerMinCalls: wholeNumber(20, 1, 10_000),
  breakerOpenMs: wholeNumber(5000, 1),
  concurrency: wholeNumber(1024, 1),
  queue: wholeNumber(8192, 0),
  connectionTtlMs: wholeNumber(30_000, 1),
  maxBodyBytes: wholeNumber(10 * MEBIBYTE, 1, 256 * MEBIBYTE),
  maxHeaderBytes: wholeNumber(64 * 1024, 1024, MEBIBYTE),
  maxDepth: wholeNumber(128, 1, 1000),
  maxPages: wholeNumber(10_000, 1),
  linkOrigins: origins,
}

export type UpstreamSettings = Values<typeof UPSTREAM_SETTINGS>

export function upstreamEnvName(upstream: string, key: string): string {
  return `${envName(upstream)}_SERVICE_${envName(key)}`
}

export function hasUrl(upstream: string, declared: Partial<UpstreamSettings>, env: Env): boolean {
  return (declared.url ?? textOf(env, upstreamEnvName(upstream, 'url'))) !== undefined
}

/** Declared values pass through the same parsers as the environment's, which take their place. */
export function readUpstreamSettings(
  upstream: string,
  declared: Partial<UpstreamSettings>,
  env: Env,
  complaints: string[],
): UpstreamSettings {
  function lookUp(key: string) {
    const name = upstreamEnvName(upstream, key)
    const text = textOf(env, name)
    const value = declared[key as keyof UpstreamSettings]
    if (text !== undefined || value === undefined) return { name, text }
    return {
      name: `The option ${key} of upstream ${upstream}`,
      text: typeof value === 'string' || Array.isArray(value) ? String(value) : JSON.stringify(value),
    }
  }
  const { name, text } = lookUp('url')
  if (text === undefined) complaints.push(`${name} is not set; it must be ${url.accepts}`)
  return readSettings(UPSTREAM_SETTINGS, lookUp, complaints)
}
