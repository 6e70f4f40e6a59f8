import type { SiteSummary } from '../catalog/sites/sites.ts'
import { bold } from './terminal.ts'
import { adminTokenFile } from '../server/admin-token.ts'
import type { Runtime } from '../server/runtime.ts'

/** What a person who has just started the server needs to know. */
export function banner({ config, addresses, controlUrl }: Runtime, demo: SiteSummary | undefined): string {
  // Under `npm start` the command is not on the user's PATH.
  const command = process.env.npm_lifecycle_event ? 'npx fenlight' : 'fenlight'
  const rows = [
    demo ? ['Open', bold(addresses.site(demo))] : ['Sites', addresses.domain('<name>')],
    ['Deploy', `${command} deploy --path ./dist --site blog`],
    ['Dashboard', `${controlUrl.origin}/`],
    ['Admin token', config.adminToken ? 'set by ADMIN_TOKEN' : `kept in ${adminTokenFile(config.dataDir)}`],
  ]
  return `\n  ${bold('Fenlight is running.')}\n\n${rows.map(([label, text]) => `  ${label?.padEnd(13)}${text}\n`).join('')}\n`
}
