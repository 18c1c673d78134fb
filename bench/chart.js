import { whole } from './figures.js'

const [WIDTH, LABELS, ROW, TOP] = [820, 300, 32, 64]

/** Request rates as an SVG bar chart. A title that ends in * uses a feature that the peers lack. */
export function chart(bars) {
  const scale = (WIDTH - LABELS - 80) / Math.max(...bars.map(({ rate }) => rate))
  const height = TOP + bars.length * ROW + 40
  const rows = bars.toReversed().map(({ title, rate }, index) => {
    const y = TOP + index * ROW
    const length = Math.round(rate * scale)
    const fill = title.endsWith('*') ? '#a9a8f0' : title.startsWith('Braid') ? '#4b49d6' : '#9aa2b8'
    return `<text x="${LABELS - 12}" y="${y + 16}" text-anchor="end">${title}</text>
<rect x="${LABELS}" y="${y}" width="${length}" height="22" rx="3" fill="${fill}"/>
<text x="${LABELS + length + 8}" y="${y + 16}">${whole(rate)}</text>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#1b2030">
<rect width="${WIDTH}" height="${height}" rx="8" fill="#fff"/>
<text x="20" y="36" font-size="16" font-weight="700">Requests a second on one core: GET /combined-data, 64 connections</text>
${rows.join('\n')}
<text x="20" y="${height - 16}" fill="#5d657a">* Makes fewer upstream calls, with a feature that the peers here lack. The others make three a request.</text>
</svg>
`
}
