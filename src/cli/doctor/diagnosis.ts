/** The result of one check. It holds no secret, so it can be pasted into a request for help. */
export interface Diagnosis {
  readonly subject: string
  readonly status: 'ok' | 'warning' | 'error'
  readonly message: string
  /** How to fix it. */
  readonly advice?: string
}

interface Diagnoses {
  ok(message: string): Diagnosis
  warning(message: string, advice: string): Diagnosis
  error(message: string, advice: string): Diagnosis
}

export const about = (subject: string): Diagnoses => ({
  ok: (message) => ({ subject, status: 'ok', message }),
  warning: (message, advice) => ({ subject, status: 'warning', message, advice }),
  error: (message, advice) => ({ subject, status: 'error', message, advice }),
})
