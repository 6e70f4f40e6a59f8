import type { Command } from 'commander'
import { port } from '../../server/config/values.ts'
import { flagValue } from '../commands/flags.ts'

/** Adds `pull` and `serve`. What they need is loaded only when one of them runs. */
export function addPdsCommands(program: Command): void {
  program
    .command('pull')
    .description("download a site from its owner's PDS")
    .argument('<handle>', "the owner's handle or DID")
    .requiredOption('-s, --site <name>', "the site's name")
    .option('-p, --path <dir>', 'the folder to bring up to date', '.')
    .option('--force', 'overwrite files that were edited, or that no pull wrote')
    .option('--json', 'print the result as JSON')
    .action(async (handle, options) => (await import('./pull.ts')).pull(handle, options))

  program
    .command('serve')
    .description("serve a site from its owner's PDS on this machine, and follow its changes")
    .argument('<handle>', "the owner's handle or DID")
    .requiredOption('-s, --site <name>', "the site's name")
    .option('-p, --path <dir>', 'the folder to keep its files in', '.wisp-serve')
    .option('-P, --port <port>', 'the port to listen on', flagValue(port), 8080)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option('--spa [file]', 'answer unknown paths with this file, or index.html')
    .option('--directory-listing', 'list folders that have no index file')
    .option('--force', 'overwrite files that were edited, or that no pull wrote')
    .action(async (handle, options) => (await import('./serve.ts')).serve(handle, options))
}
