import type { Command } from 'commander'
import { ApiClient, apiPath } from '../api-client.ts'
import { type ConnectionOptions, withConnection } from '../connection.ts'
import { readPipedSecret } from '../piped-secret.ts'
import { formatTime, note, print, printResult, printTable } from '../terminal.ts'

type PasswordOptions = ConnectionOptions & { readonly stdin?: boolean }

interface Account {
  readonly name: string
  readonly url: string
  /** Only if the server made it. */
  readonly password?: string
}

/** Never a flag, which would leave it in the shell's history and the list of processes. */
async function givenPassword({ stdin }: PasswordOptions): Promise<string | undefined> {
  if (!stdin) return undefined
  const [password = '', ...rest] = (await readPipedSecret()).split(/[\r\n]/)
  if (rest.some((line) => line.trim())) throw new Error('Standard input has several lines, and a password has one')
  if (password !== password.trim()) note('The password starts or ends with a space, which is part of it.')
  return password
}

function printAccount({ name, url, password }: Account): void {
  note(`Sign in as ${name} at ${url}${password ? ' with this password. It is not shown again.' : ''}`)
  if (password) print(password)
}

async function create(name: string, options: PasswordOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  const body = { name, password: await givenPassword(options) }
  printResult(await api.call<Account>('POST', '/admin/operators', body), options.json, printAccount)
}

async function reset(name: string, options: PasswordOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  const body = { password: await givenPassword(options) }
  printResult(
    await api.call<Account>('PUT', apiPath`/admin/operators/${name}/password`, body),
    options.json,
    printAccount,
  )
}

async function list(options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  const listed = await api.call<{ operators: { name: string; createdAt: string }[] }>('GET', '/admin/operators')
  printResult(listed, options.json, ({ operators }) => {
    if (operators.length === 0) return note('No operator accounts yet. Make one: fenlight admin create')
    printTable(
      ['NAME', 'CREATED'],
      operators.map(({ name, createdAt }) => [name, formatTime(createdAt)]),
    )
  })
}

async function remove(name: string, options: ConnectionOptions): Promise<void> {
  const api = await ApiClient.connect(options)
  printResult(await api.call('DELETE', apiPath`/admin/operators/${name}`), options.json, () => note(`Removed ${name}.`))
}

export function addAdminCommands(program: Command): void {
  const group = program.command('admin').description("manage operators' accounts for the dashboard")
  const withPassword = (name: string, description: string): Command =>
    withConnection(group.command(name).description(description))
      .argument('[name]', "the account's name", 'admin')
      .option('--stdin', 'read the password from standard input; otherwise one is made and shown once')

  withPassword('create', 'make an account').action(create)
  withPassword('reset', 'give an account a new password, and end its sessions').action(reset)
  withConnection(group.command('list').description('list accounts')).action(list)
  withConnection(group.command('remove <name>').description('remove an account, and end its sessions')).action(remove)
}
