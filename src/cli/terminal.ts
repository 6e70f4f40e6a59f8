import { styleText } from 'node:util'
import { SingleBar } from 'cli-progress'
import { formatBytes } from '../site/bytes.ts'
import type { Warning } from '../site/files.ts'

/** Control characters, line breaks, and the marks that reorder text. */
const CONTROLS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu
/** One character of each mark that makes a line a command to a CI runner: `::` at its start, `##[` or `##vso[`. */
const CI_COMMANDS = /:(?<=^\s*::)|(?<=##(?:vso)?)\[/gi

const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`

/** Text as one line, with nothing in it that a terminal or a CI runner would obey. All output passes through here. */
export const safe = (text: string): string => text.replace(CONTROLS, escaped).replace(CI_COMMANDS, escaped)

const linesOf = (lines: readonly string[]): string => lines.map((line) => `${safe(line)}\n`).join('')

function style(format: 'bold' | 'dim' | 'red' | 'yellow', text: string, stream: NodeJS.WriteStream): string {
  return stream.isTTY && stream.hasColors() ? styleText(format, text) : text
}

export const bold = (text: string): string => style('bold', text, process.stdout)

/** A result, on standard output. Each argument is one line, whatever it holds. */
export function print(...lines: string[]): void {
  process.stdout.write(linesOf(lines))
}

/** Anything else, on standard error, so that results can be piped. */
export function note(...lines: string[]): void {
  process.stderr.write(linesOf(lines))
}

export function printError(message: string): void {
  process.stderr.write(`${style('red', 'error', process.stderr)}: ${safe(message)}\n`)
}

/** The escapes of `safe` are JSON's own, so a program reads the very same values. */
export function printJson(value: unknown): void {
  process.stdout.write(linesOf(JSON.stringify(value, null, 2).split('\n')))
}

/** As JSON if asked, else by `describe`. */
export function printResult<T>(result: T, json: boolean | undefined, describe: (result: T) => void): void {
  if (json) printJson(result)
  else describe(result)
}

/** In the `file:line:` form that editors and CI link to. */
export function printFindings(
  findings: readonly (Warning & { severity?: 'error' | 'warning' })[],
  stream: NodeJS.WriteStream = process.stderr,
): void {
  for (const { file, line, message, severity = 'warning' } of findings) {
    const place = file && safe(`${file}${line > 0 ? `:${line}` : ''}: `)
    stream.write(`${place}${style(severity === 'error' ? 'red' : 'yellow', severity, stream)}: ${safe(message)}\n`)
  }
}

export function printTable(head: readonly string[], rows: readonly (readonly string[])[]): void {
  const widths = head.map((title, column) =>
    rows.reduce((width, row) => Math.max(width, safe(row[column] ?? '').length), title.length),
  )
  const line = (cells: readonly string[]): string =>
    cells
      .map((cell, column) => safe(cell).padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd()
  process.stdout.write(`${[style('dim', line(head), process.stdout), ...rows.map(line)].join('\n')}\n`)
}

export const plural = (count: number, noun: string): string =>
  `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`

/** To the minute, in UTC. */
export const formatTime = (iso: string): string => `${iso.slice(0, 10)} ${iso.slice(11, 16)}Z`

export interface Progress {
  advance(bytes: number): void
  stop(): void
}

let isQuiet = false

export function hideProgress(): void {
  isQuiet = true
}

export const showsProgress = (): boolean => process.stderr.isTTY && !isQuiet && process.env.WISPCTL_NO_PROGRESS !== '1'

/** A bar on a terminal, and nothing elsewhere. */
export function progressBar(label: string, totalBytes: number): Progress {
  if (!showsProgress()) return { advance() {}, stop() {} }
  const bar = new SingleBar({
    format: `${label} {bar} {value} / {total}`,
    formatValue: (value, _options, field) =>
      field === 'value' || field === 'total' ? formatBytes(value) : String(value),
    barCompleteChar: '█',
    barIncompleteChar: '░',
    barsize: 30,
    clearOnComplete: true,
  })
  bar.start(totalBytes, 0)
  return { advance: (bytes) => bar.increment(bytes), stop: () => bar.stop() }
}
