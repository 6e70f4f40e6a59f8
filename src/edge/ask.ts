import { Hono } from 'hono'
import { Unavailable } from '../async/unavailable.ts'
import { isSubdomainLabel, meaningOfHost, normalizeHost } from '../site/host.ts'
import type { Directory } from './lookup/directory.ts'

interface Registration {
  readonly type: 'wisp' | 'custom' | 'base'
  readonly did?: string
  readonly rkey?: string | null
  readonly verified?: true
}

export interface AskOptions {
  readonly directory: Pick<Directory, 'domain' | 'record'>
  readonly baseHost: string
  /** Control's hostname, which needs a certificate too. */
  readonly controlHost: string
}

async function registrationOf(host: string, options: AskOptions): Promise<Registration | undefined> {
  const { directory, baseHost, controlHost } = options
  const meaning = meaningOfHost(host, baseHost)
  if (host === baseHost || meaning.kind === 'paths') return { type: 'base' }
  if (meaning.kind === 'instance') return undefined
  if (host === controlHost) return { type: 'base' }
  if (meaning.kind === 'nothing') return undefined

  const { value: domain } = await directory.domain(meaning)
  if (!domain) return undefined
  const { did, site } = domain
  if (meaning.kind === 'domain' && meaning.deploy !== undefined) {
    const record = site === null ? null : (await directory.record({ did, name: site })).value
    if (!record?.deploys.some(({ id }) => id === meaning.deploy)) return undefined
  }
  return isSubdomainLabel(domain.name)
    ? { type: 'wisp', did, rkey: site }
    : { type: 'custom', did, rkey: site, verified: true }
}

/** What Caddy asks before it obtains a certificate for a name. */
export const askRoutes = (options: AskOptions): Hono =>
  new Hono().get('/api/domain/registered', async (c) => {
    const asked = c.req.query('domain')
    if (!asked) return c.json({ error: 'InvalidRequest', message: 'The domain parameter is missing' }, 400)
    const domain = normalizeHost(Buffer.from(asked).toString('latin1'))
    try {
      const registration = await registrationOf(domain, options)
      return registration ? c.json({ registered: true, domain, ...registration }) : c.json({ registered: false }, 404)
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error
      return c.json({ error: 'Unavailable', message: 'The database is unavailable' }, 503, { 'retry-after': '5' })
    }
  })
