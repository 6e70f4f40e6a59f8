import type { Command } from 'commander'
import { stopSignal } from '../../async/stop-signal.ts'
import { port } from '../../server/config/values.ts'
import type { Answer, CheckResult } from '../check.ts'
import { note, plural, print, printFindings, printResult } from '../terminal.ts'
import { flagValue, type SettingsFlags, settingsOfFlags, withSettingsFlags } from './flags.ts'

interface CheckOptions extends SettingsFlags {
  readonly url?: string
  readonly method: string
  readonly header?: string[]
  readonly role?: string[]
  readonly json?: boolean
}

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value]
const errorsIn = ({ findings }: CheckResult): number => findings.filter(({ severity }) => severity === 'error').length

function printAnswer({ steps, status, file, proxy, headers }: Answer): void {
  for (const [index, step] of steps.entries()) print(`${index + 1}. ${step}`)
  print('', proxy ? `Proxied to ${proxy}` : `${status} ${file ?? ''}`.trim())
  for (const [name, value] of Object.entries(headers)) print(`  ${name}: ${value}`)
}

function printCheck(result: CheckResult): void {
  const { files, findings, answer } = result
  printFindings(findings, process.stdout)
  if (findings.length > 0) print('')
  const errors = errorsIn(result)
  if (answer) printAnswer(answer)
  else print(`${plural(files, 'file')}, ${plural(errors, 'error')}, ${plural(findings.length - errors, 'warning')}`)
}

async function check(dir: string, options: CheckOptions): Promise<void> {
  const { url, method, header: headers = [], role: roles = [] } = options
  const { checkFolder } = await import('../check.ts')
  const result = await checkFolder(
    dir,
    settingsOfFlags(options),
    url === undefined ? undefined : { url, method, headers, roles },
  )
  printResult(result, options.json, printCheck)
  if (errorsIn(result) > 0) process.exitCode = 1
}

async function preview(dir: string, options: SettingsFlags & { port: number; host: string }): Promise<void> {
  const [{ serveFolder }, { patchSettings }] = await Promise.all([
    import('../local-server.ts'),
    import('../../site/settings.ts'),
  ])
  const server = await serveFolder({
    dir,
    port: options.port,
    host: options.host,
    settings: patchSettings({}, settingsOfFlags(options)),
    roleSecret: process.env.FENLIGHT_ROLE_SECRET,
    onFindings: (findings) => (findings.length > 0 ? printFindings(findings) : note('No warnings now.')),
  })
  const stopping = stopSignal()
  note(`Serving ${dir}. Edits show at the next request; Ctrl-C stops.`)
  print(server.url)
  await stopping
  await server.close()
}

/** The commands that work on a folder, with no server. */
export function addLocalCommands(program: Command): void {
  withSettingsFlags(program.command('check').description("find bad and unreachable rules, or explain a URL's answer"))
    .argument('[dir]', "the site's folder", '.')
    .option('--url <path or URL>', 'explain which rule and file would answer this')
    .option('--method <method>', 'with --url', 'GET')
    .option('-H, --header <"Name: value">', 'with --url; may be repeated', collect)
    .option('--role <role>', 'with --url: a role that the visitor has; may be repeated', collect)
    .option('--json', 'print the result as JSON')
    .action(check)
  withSettingsFlags(program.command('preview').description('serve a folder as an edge would, following edits'))
    .argument('[dir]', "the site's folder", '.')
    .option('-P, --port <port>', 'the port', flagValue(port), 8080)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .action(preview)
}
