import { rounded } from './figures.ts'

const [WIDTH, MARGIN, HEAD, ROW, GAP] = [760, 20, 68, 20, 14]
const [NAMES_END, BARS_START, LONGEST_BAR] = [220, 230, 440]

/** It has a background of its own, as a page's theme need not be the one that the system prefers. */
const STYLE = `
  svg { --paper: #fff; --ink: #1f2328; --faint: #59636e; --ours: #0f766e; --peer: #afb8c1 }
  @media (prefers-color-scheme: dark) {
    svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #9198a1; --ours: #2dd4bf; --peer: #4d5561 }
  }
  text { font: 13px system-ui, sans-serif; fill: var(--ink) }
  .strong { font-weight: 600 } .faint { fill: var(--faint) }
  .paper { fill: var(--paper) } .ours { fill: var(--ours) } .peer { fill: var(--peer) }`

const escaped = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`)
const label = (x, y, text, style, anchor = 'start') =>
  `<text x="${x}" y="${y + 14}" class="${style}" text-anchor="${anchor}">${escaped(text)}</text>`

function group({ title, results }, top) {
  const fastest = Math.max(...results.map(({ rate }) => rate))
  const bars = results.flatMap(({ name, rate, isPeer }, index) => {
    const [y, length] = [top + index * ROW, Math.round((LONGEST_BAR * rate) / fastest)]
    const style = isPeer ? 'faint' : 'strong'
    return [
      label(NAMES_END, y, name, style, 'end'),
      `<rect x="${BARS_START}" y="${y + 2}" width="${length}" height="${ROW - 5}" rx="2" class="${isPeer ? 'peer' : 'ours'}"/>`,
      label(BARS_START + length + 6, y, rounded(rate), style),
    ]
  })
  return [label(MARGIN, top, title, 'strong'), ...bars]
}

/** Fenlight beside its peers, as SVG. */
export function drawChart({ machine, races }) {
  const title = 'Requests a second on one core'
  const shapes = [
    label(MARGIN, 14, title, 'strong'),
    label(MARGIN, 34, `Each group has its own scale. ${machine}`, 'faint'),
  ]
  let top = HEAD
  for (const race of races.filter(({ results }) => results.some(({ isPeer }) => isPeer))) {
    shapes.push(...group(race, top))
    top += race.results.length * ROW + GAP
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${top}" viewBox="0 0 ${WIDTH} ${top}" role="img">
<title>${title}</title>
<style>${STYLE}
</style>
<rect width="100%" height="100%" rx="6" class="paper"/>
${shapes.join('\n')}
</svg>
`
}
