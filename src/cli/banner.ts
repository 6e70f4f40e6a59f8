import { adminTokenFile } from '../server/admin-token.ts'
import type { Config } from '../server/config/config.ts'
import type { PublicUrls } from '../server/start.ts'
import { bold } from './terminal.ts'

/** What a person who has just started the server needs to know. */
export function banner(config: Config, { control, sites, demo }: PublicUrls): string {
  // Under `npm start` the command is not on the user's PATH.
  const command = process.env.npm_lifecycle_event ? 'npx fenlight' : 'fenlight'
  const rows = [
    demo ? ['Open', bold(demo)] : ['Sites', sites],
    ['Deploy', `${command} deploy --path <folder> --site blog`],
    ['Dashboard', `${control.origin}/`],
    ['Admin token', config.adminToken ? 'set by ADMIN_TOKEN' : `kept in ${adminTokenFile(config.dataDir)}`],
  ]
  return `\n  ${bold('Fenlight is running.')}\n\n${rows.map(([label, text]) => `  ${label?.padEnd(13)}${text}\n`).join('')}\n`
}
