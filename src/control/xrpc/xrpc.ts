import { Hono } from 'hono'
import { z } from 'zod'
import { Unavailable } from '../../async/unavailable.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Actor } from '../actor.ts'
import type { ControlEnv } from '../env.ts'
import { jsonBody } from '../input.ts'
import { bearerOf } from '../secrets.ts'
import { domainMethods } from './domain-methods.ts'
import type { XrpcServices } from './method.ts'
import type { ServiceAuth } from './service-auth.ts'
import { siteMethods } from './site-methods.ts'

export const SERVICE_ID = '#wisp_xrpc'
const NAMESPACE = 'place.wisp.v2.'

export interface XrpcOptions extends XrpcServices {
  readonly serviceDid: string
  readonly controlUrl: URL
  readonly verify: ServiceAuth['verify']
}

/** Clients also send names in lower case or with hyphens, and `site.deleteSite` for `site.delete`. */
const normalizeNsid = (nsid: string): string =>
  nsid
    .toLowerCase()
    .replaceAll('-', '')
    .replace(/\.site\.deletesite$/, '.site.delete')

/** The methods that `wispctl` calls through a PDS, and the DID document that tells the PDS where they are. */
export function xrpcRoutes(options: XrpcOptions): Hono<ControlEnv> {
  const methods = new Map(
    Object.entries({ ...domainMethods(options), ...siteMethods(options) }).map(([name, method]) => [
      normalizeNsid(NAMESPACE + name),
      { ...method, nsid: NAMESPACE + name },
    ]),
  )
  // No key, since this service signs nothing.
  const document = {
    '@context': ['https://www.w3.org/ns/did/v1'],
    id: options.serviceDid,
    service: [{ id: SERVICE_ID, type: 'AtprotoService', serviceEndpoint: options.controlUrl.origin }],
  }

  async function callerOf(authorization: string | undefined, nsid: string, client: string): Promise<Actor | undefined> {
    if (authorization === undefined) return undefined
    const did = await options.verify(bearerOf(authorization) ?? '', nsid, client)
    return { kind: 'owner', did, name: did, site: null }
  }

  return new Hono<ControlEnv>()
    .get('/.well-known/did.json', (c) => c.json(document, 200, { 'access-control-allow-origin': '*' }))
    .on(['GET', 'POST'], ['/xrpc/:nsid', '/xrpc/:nsid/'], async (c) => {
      const method = methods.get(normalizeNsid(c.req.param('nsid')))
      if (!method) return c.json({ error: 'MethodNotImplemented', message: 'This server has no such method' }, 501)
      const isProcedure = method.verb === 'POST'
      if (isProcedure !== (c.req.method === 'POST')) {
        throw new Refusal('InvalidRequest', `Call ${method.nsid} with ${method.verb}`)
      }
      try {
        const caller = await callerOf(c.req.header('authorization'), method.nsid, c.var.client)
        const body = isProcedure ? await jsonBody(c, z.looseObject({})) : {}
        return c.json(await method.handle({ ...c.req.query(), ...body }, caller))
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error
        // The cause is only logged, because it could reveal which hosts this server can reach.
        c.var.log.warn({ reason: error.message }, "A caller's key cannot be looked up")
        return c.json({ error: 'Unavailable', message: "Your DID's document can't be read now" }, 503)
      }
    })
}
