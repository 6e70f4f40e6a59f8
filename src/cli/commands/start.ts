import { type Command, Option } from 'commander'
import type { Role } from '../../server/config/config.ts'

export function addStartCommand(program: Command): void {
  program
    .command('start')
    .description('run the server')
    .addOption(new Option('--role <role>', 'run one role, not all').choices(['edge', 'control', 'ingest']))
    .option('--backfill', 'also sync every site that the network already has')
    .option('--backfill-all', "the same, asking about every account if a relay can't list those with sites")
    .action(async ({ role, backfill, backfillAll }: { role?: Role; backfill?: boolean; backfillAll?: boolean }) => {
      const { parseConfig } = await import('../../server/config/config.ts')
      const config = { ...parseConfig(process.env, role), backfill: backfillAll ? ('all' as const) : backfill }
      await (await import('../run-server.ts')).runServer(config)
    })
}
