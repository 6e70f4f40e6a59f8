import { Hono } from 'hono'
import type { ControlEnv } from '../../env.ts'
import type { Services } from '../services.ts'

const PUBLIC = { 'cache-control': 'public, max-age=300', 'access-control-allow-origin': '*' }

/** The public documents that identify this server to a PDS. */
export const documentRoutes = ({ instance, owners }: Pick<Services, 'instance' | 'owners'>): Hono<ControlEnv> =>
  new Hono<ControlEnv>()
    .get('/oauth-client-metadata.json', async (c) => c.json((await owners()).metadata, 200, PUBLIC))
    .get('/jwks.json', async (c) => c.json((await owners()).publicKeys, 200, PUBLIC))
    .get('/.well-known/atproto-did', (c) => c.text(instance.did, 200, PUBLIC))
