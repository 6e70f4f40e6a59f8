import { Command } from 'commander'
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
import { readEnvFile } from './config/variables.ts'
import { packageVersion } from './package.ts'
import { addPdsCommands } from './pds/commands.ts'
import { printError } from './terminal.ts'

function createProgram(): Command {
  const program = new Command('fenlight')
    .description('Static-site hosting that anyone can run')
    .version(packageVersion())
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
const withDefaultCommand = (args: readonly string[]): readonly string[] =>
  /[.:]|^-(?!(h|V|-help|-version|-)$)/.test(args[0] ?? '') ? ['deploy', ...args] : args

export async function main(args: readonly string[]): Promise<void> {
  // As in `fenlight sites | head -1`.
  process.stdout.on('error', ({ code }: NodeJS.ErrnoException) => process.exit(code === 'EPIPE' ? 0 : 1))
  try {
    for (const [name, value] of Object.entries(readEnvFile(process.cwd()))) process.env[name] ??= value
    await createProgram().parseAsync(withDefaultCommand(args), { from: 'user' })
  } catch (error) {
    printError(error instanceof Error ? error.message : String(error))
    if (process.env.LOG_LEVEL === 'debug') console.error(error)
    process.exitCode = 1
  }
}
