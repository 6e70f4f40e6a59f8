import type { Command } from 'commander'
import type { Diagnosis } from '../doctor/diagnosis.ts'
import { printResult, printTable } from '../terminal.ts'

const rowsOf = ({ status, subject, message, advice }: Diagnosis): string[][] => [
  [status, subject, message],
  ...(advice ? [['', '', advice]] : []),
]

async function doctor({ json }: { json?: boolean }): Promise<void> {
  const { examine } = await import('../doctor/examine.ts')
  const checks = await examine(process.env)
  printResult({ checks }, json, () => printTable(['STATUS', 'CHECK', 'RESULT'], checks.flatMap(rowsOf)))
  if (checks.some(({ status }) => status === 'error')) process.exitCode = 1
}

export function addDoctorCommands(program: Command): void {
  program
    .command('doctor')
    .description('check the configuration, services, folders and DNS, and say what to mend')
    .option('--json', 'print the result as JSON')
    .action(doctor)
}
