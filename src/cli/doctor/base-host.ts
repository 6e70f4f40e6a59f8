import { randomBytes } from 'node:crypto'
import { Dns, DnsUnanswered } from '../../net/dns.ts'
import type { Config } from '../../server/config/config.ts'
import { about, type Diagnosis } from './diagnosis.ts'

const say = about('DNS')

export const isLocalHost = (host: string): boolean => /(^|\.)localhost$/.test(host)

/** Looks up the base host, and a made-up name for each wildcard that sites need. */
export async function checkBaseHost({ baseHost, controlUrl, dns: { servers } }: Config): Promise<Diagnosis[]> {
  if (isLocalHost(baseHost)) return [say.ok(`${baseHost} needs no records`)]
  const dns = new Dns(servers)
  const records = new Set([baseHost, `*.${baseHost}`, `*.dns.${baseHost}`, controlUrl?.hostname ?? baseHost])
  const lookUp = async (record: string): Promise<{ record: string; addresses: string[] }> => ({
    record,
    addresses: await dns.addresses(record.replace('*', randomBytes(8).toString('hex'))),
  })
  try {
    const answers = await Promise.all(Array.from(records, lookUp))
    const base = answers[0]?.addresses ?? []
    return answers.map(({ record, addresses }) => {
      if (addresses.length === 0) {
        return say.error(
          `${record} has no address`,
          `Create an A or AAAA record for ${record} with this server's address.`,
        )
      }
      const found = `${record} is ${addresses.join(', ')}`
      if (base.length === 0 || addresses.some((address) => base.includes(address))) return say.ok(found)
      return say.warning(`${found}, unlike ${baseHost}`, 'Unless they are meant to be two servers, correct one record.')
    })
  } catch (error) {
    if (!(error instanceof DnsUnanswered)) throw error
    return [
      say.error(error.message, `Check the name servers of ${baseHost}, or set DNS_SERVERS to a resolver that works.`),
    ]
  }
}
