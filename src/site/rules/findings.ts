import type { Warning } from '../files.ts'
import type { Report } from './lines.ts'
import type { RuleLocation } from './location.ts'

/** An error is a line that was dropped, or a malformed guard whose paths were locked. */
export type Finding = Warning & { readonly severity: 'error' | 'warning' }

/** For each file and severity. */
const MAX_FINDINGS = 500

interface OfFile {
  readonly listed: Finding[]
  readonly counts: Record<Finding['severity'], number>
}

/** Gathers a bounded number of findings, by file and line. */
export class Findings {
  readonly #files = new Map<string, OfFile>()

  reportFor(file: string): Report {
    const ofFile = this.#files.get(file) ?? { listed: [], counts: { error: 0, warning: 0 } }
    this.#files.set(file, ofFile)
    return (severity, line, message) => {
      if (++ofFile.counts[severity] <= MAX_FINDINGS) ofFile.listed.push({ file, line, severity, message })
    }
  }

  add(severity: Finding['severity'], { file, line = 0 }: RuleLocation, message: string): void {
    this.reportFor(file)(severity, line, message)
  }

  list(): Finding[] {
    return [...this.#files].flatMap(([file, { listed, counts }]) => {
      const overflow = (severity: Finding['severity']): Finding[] => {
        const more = counts[severity] - MAX_FINDINGS
        return more > 0 ? [{ file, line: 0, severity, message: `${more} more ${severity}s are not listed` }] : []
      }
      return [...listed.sort((a, b) => a.line - b.line), ...overflow('error'), ...overflow('warning')]
    })
  }
}
