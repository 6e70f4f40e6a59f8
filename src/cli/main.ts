import { inspect } from 'node:util'
import { Command } from 'commander'
import { readEnvFile } from '../server/config/env-file.ts'
import { ConfigError } from '../server/config/variables.ts'
import { packageVersion } from '../server/package.ts'
import { addAdminCommands } from './commands/admin.ts'
import { addDeployCommand } from './commands/deploy.ts'
import { addDoctorCommands } from './commands/doctor.ts'
import { addDomainCommands } from './commands/domain.ts'
import { addImportWispCommands } from './commands/import-wisp.ts'
import { addLocalCommands } from './commands/local.ts'
import { addMaintenanceCommands } from './commands/maintenance.ts'
import { addSiteCommands } from './commands/sites.ts'
import { addStartCommand } from './commands/start.ts'
import { addTakedownCommands } from './commands/takedown.ts'
import { addTokenCommands } from './commands/tokens.ts'
import { addPdsCommands } from './pds/commands.ts'
import { hideProgress, note, printError, printFindings } from './terminal.ts'

function createProgram(): Command {
  const program = new Command('fenlight')
    .description('Static-site hosting that anyone can run')
    .version(packageVersion())
    .option('-q, --quiet', 'show no progress')
    .on('option:quiet', hideProgress)
    // Its messages repeat what was typed, which a script may have taken from anywhere.
    .configureOutput({ outputError: (text) => note(...text.trimEnd().split(/\n(?=\(Did you mean)/)) })
  program.commandsGroup('Sites:')
  addDeployCommand(program)
  addSiteCommands(program)
  addDomainCommands(program)
  addTokenCommands(program)
  program.commandsGroup('Folders:')
  addLocalCommands(program)
  addPdsCommands(program)
  program.commandsGroup('Running a server:')
  addStartCommand(program)
  addDoctorCommands(program)
  addMaintenanceCommands(program)
  addAdminCommands(program)
  addTakedownCommands(program)
  addImportWispCommands(program)
  return program
}

/** As with wisp-cli, a handle, a DID or a flag begins a deploy. No command's name has a dot or a colon. */
function withDefaultCommand(args: readonly string[]): readonly string[] {
  const first = args.find((arg) => arg !== '-q' && arg !== '--quiet') ?? ''
  return /[.:]|^-(?!(h|V|-help|-version|-)$)/.test(first) ? ['deploy', ...args] : args
}

function report(error: unknown): void {
  if (error instanceof ConfigError) {
    printError('The configuration is not valid:')
    note(...error.problems.map((problem) => `  ${problem}`))
  } else printError(error instanceof Error ? error.message : String(error))
  if (process.env.LOG_LEVEL === 'debug')
    note(
      ...inspect(error)
        .split('\n')
        .map((line) => `debug: ${line}`),
    )
}

export async function main(args: readonly string[]): Promise<void> {
  // As in `fenlight sites | head -1`.
  process.stdout.on('error', ({ code }: NodeJS.ErrnoException) => process.exit(code === 'EPIPE' ? 0 : 1))
  try {
    const { variables, warnings } = readEnvFile(process.cwd())
    printFindings(warnings)
    for (const [name, value] of Object.entries(variables)) process.env[name] ??= value
    await createProgram().parseAsync(withDefaultCommand(args), { from: 'user' })
  } catch (error) {
    report(error)
    process.exitCode = 1
  }
}
