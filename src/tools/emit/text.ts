/** What a terminal obeys, or what makes an editor show other code than is there: controls, line ends and bidi marks. */
export const UNPRINTABLE = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu

/** Other people's text as one line that is safe to show. */
export function printable(text: string): string {
  return text.replace(/[\t\n\r\u2028\u2029]/g, ' ').replace(UNPRINTABLE, '')
}
