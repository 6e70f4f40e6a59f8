import { isIP } from 'node:net'
import { Redis, type RedisOptions } from 'ioredis'

/** Node sends no server name (SNI) unless it is told to, and hosted Redis often routes by it. */
export function connectRedis(url: string, options: RedisOptions): Redis {
  const { protocol, hostname } = new URL(url)
  const isAddress = isIP(hostname.replace(/^\[|\]$/g, '')) !== 0
  const tls = protocol === 'rediss:' ? { servername: isAddress ? undefined : hostname.replace(/\.$/, '') } : undefined
  return new Redis(url, { ...options, tls })
}
