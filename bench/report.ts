import { isMet, rounded } from './figures.ts'

/** Markdown that reads well in a terminal too. Columns whose index is in `numeric` are set to the right. */
function table(head, rows, numeric) {
  const widths = head.map((_, column) => Math.max(3, ...[head, ...rows].map((row) => row[column].length)))
  const pad = (cell, column) => (numeric.includes(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]))
  const rule = widths.map((width, column) => (numeric.includes(column) ? ':' : '-').padStart(width, '-'))
  return [head, rule, ...rows].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n')
}

function raceRows({ title, results }) {
  return results.map(({ name, rate, p99Ms, cpuMicroseconds }, index) => [
    index === 0 ? title : '',
    name,
    ...[rate, p99Ms, cpuMicroseconds].map(rounded),
  ])
}

function figureRow(figure) {
  const { name, value, unit, atLeast, atMost, detail = '' } = figure
  const met = isMet(figure)
  if (met === undefined) return [name, rounded(value), unit, '', '', detail]
  const target = atLeast === undefined ? `≤ ${rounded(atMost)}` : `≥ ${rounded(atLeast)}`
  return [name, rounded(value), unit, target, met ? 'met' : 'MISSED', detail]
}

export function formatReport({ machine, rounds, seconds, races, figures, failures }) {
  const verdicts = figures.map(isMet).filter((met) => met !== undefined)
  const parts = [
    `${machine}. Rounds: ${rounds}, of ${seconds} s. Rates and times are medians.`,
    races.length > 0 &&
      table(['Work', 'Server', 'Requests/s', 'p99 ms', 'CPU µs/request'], races.flatMap(raceRows), [2, 3, 4]),
    figures.length > 0 && table(['Figure', 'Result', '', 'Target', '', ''], figures.map(figureRow), [1]),
    `${verdicts.filter(Boolean).length} of ${verdicts.length} targets met.`,
    ...failures.map(({ scenario, message }) => `${scenario} FAILED: ${message}`),
  ]
  return `${parts.filter(Boolean).join('\n\n')}\n`
}
