import { type Logger, pino } from 'pino'
import type { Config } from '../config/config.ts'
import { LogBuffer } from './log-buffer.ts'

export interface Logging {
  readonly log: Logger
  /** Receives every line from `info` up. */
  readonly recent: LogBuffer
}

/** JSON lines on standard error. */
export function createLogging({ logLevel, role, adminToken, metricsToken, s3 }: Config, worker?: number): Logging {
  const secrets = [adminToken, metricsToken, s3?.credentials?.secretAccessKey]
  const recent = new LogBuffer(secrets.filter((secret) => secret !== undefined))
  const { info = 30, warn = 40 } = pino.levels.values
  const log = pino(
    {
      level: logLevel,
      base: { role: role ?? 'all', pid: process.pid, worker },
      formatters: { level: (level): object => ({ level }) },
      timestamp: pino.stdTimeFunctions.isoTime,
      hooks: {
        logMethod(args, write, level): void {
          if (level > warn) recent.add('error', args, this.bindings())
          else if (level >= info) recent.add(level === warn ? 'warn' : 'info', args, this.bindings())
          write.apply(this, args)
        },
      },
    },
    process.stderr,
  )
  return { log, recent }
}
