import { createInterface } from 'node:readline'
import { isatty } from 'node:tty'
import { takeAnswer } from './piped-answer.ts'
import { safe } from './terminal.ts'

const YES = /^y(es)?$/i
const NO = /^(n|no|nope)([\s,.!]|$)/i

/** Ctrl-C and Ctrl-D give an empty answer. */
function ask(question: string): Promise<string> {
  const prompt = createInterface({ input: process.stdin, output: process.stderr })
  return new Promise<string>((resolve) => {
    prompt.once('close', () => resolve('')).question(`${safe(question)} [y/N] `, resolve)
  }).finally(() => prompt.close())
}

/**
 * Asks on a terminal, unless `quiet`. Without a terminal it reads the answer from standard input, and no input means
 * yes.
 */
export async function confirm(question: string, { quiet = false } = {}): Promise<boolean> {
  if (isatty(0)) return quiet || YES.test((await ask(question)).trim())
  const answer = await takeAnswer((line) => YES.test(line) || NO.test(line))
  if (answer === undefined || YES.test(answer)) return true
  if (NO.test(answer)) return false
  // The input is not repeated, as it may be a secret.
  throw new Error(
    `${question} Standard input says neither yes nor no, so nothing was done. Pass --yes to leave it unread.`,
  )
}
