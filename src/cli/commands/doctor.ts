import { type Command, Option } from 'commander'
import type { Role } from '../../server/config/config.ts'
import type { Diagnosis } from '../doctor/diagnosis.ts'
import { printResult, printTable } from '../terminal.ts'

const rowsOf = ({ status, subject, message, advice }: Diagnosis): string[][] => [
  [status, subject, message],
  ...(advice ? [['', '', advice]] : []),
]

async function doctor({ json, role }: { json?: boolean; role?: Role }): Promise<void> {
  const { examine } = await import('../doctor/examine.ts')
  const checks = await examine(process.env, role)
  printResult({ checks }, json, () => printTable(['STATUS', 'CHECK', 'RESULT'], checks.flatMap(rowsOf)))
  if (checks.some(({ status }) => status === 'error')) process.exitCode = 1
}

export function addDoctorCommands(program: Command): void {
  program
    .command('doctor')
    .description('check the configuration, services, folders and DNS, and say what to fix')
    .addOption(new Option('--role <role>', 'check for one role, not all').choices(['edge', 'control', 'ingest']))
    .option('--json', 'print the result as JSON')
    .action(doctor)
}
