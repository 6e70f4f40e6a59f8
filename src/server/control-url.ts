import { writeFile } from 'node:fs/promises'
import { isIPv6 } from 'node:net'
import { join } from 'node:path'
import type { Config } from './config/config.ts'

export const controlUrlFile = (dataDir: string): string => join(dataDir, 'control-url')

/** Lets the CLI on this machine find control without being told. */
export async function saveControlUrl({ host, ports, dataDir }: Config): Promise<void> {
  const address = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host
  await writeFile(controlUrlFile(dataDir), `http://${isIPv6(address) ? `[${address}]` : address}:${ports.control}\n`)
}
