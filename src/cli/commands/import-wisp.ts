import type { Command } from 'commander'
import type { ImportReport } from '../../control/api/import.ts'
import { ApiClient } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { note, plural, print, printResult } from '../terminal.ts'

const ROWS_PER_CALL = 200

function describe({ sites, domains, unchanged, skipped }: ImportReport): void {
  for (const { subject, reason } of skipped) note(`Skipped ${subject}: ${reason}`)
  const rest = `${unchanged} here already, ${skipped.length} skipped`
  print(`Imported ${plural(domains, 'domain')} and queued ${plural(sites, 'site')} (${rest}).`)
}

async function importWisp(argument: string | undefined, options: ConnectionOptions): Promise<void> {
  const url = argument ?? process.env.WISP_DATABASE_URL
  if (!url) throw new Error("Give the URL of wisp.place's database, or set WISP_DATABASE_URL")
  const api = await ApiClient.connect(options)
  const contents = await (await import('./wisp-database.ts')).readWispDatabase(url)

  const total: ImportReport = { sites: 0, domains: 0, unchanged: 0, skipped: [] }
  for (const [kind, rows] of Object.entries(contents)) {
    for (let start = 0; start < rows.length; start += ROWS_PER_CALL) {
      const report = await api.call<ImportReport>('POST', '/import', {
        [kind]: rows.slice(start, start + ROWS_PER_CALL),
      })
      for (const count of ['sites', 'domains', 'unchanged'] as const) total[count] += report[count]
      total.skipped.push(...report.skipped)
    }
  }
  printResult(total, options.json, describe)
}

export function addImportWispCommands(program: Command): void {
  withConnection(program.command('import-wisp').description("bring over a wisp.place instance's sites and domains"))
    .argument('[database-url]', 'its Postgres URL (or WISP_DATABASE_URL)')
    .action(importWisp)
}
