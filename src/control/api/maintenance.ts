import { pipeline } from 'node:stream/promises'
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response'
import { Hono } from 'hono'
import { z } from 'zod'
import type { Maintenance } from '../../publish/maintenance/maintenance.ts'
import { requireAdmin, requireWholeAccount } from '../actor.ts'
import type { SignedIn } from '../env.ts'
import { bodyOf, jsonBody } from '../input.ts'

/** A backup or restore sends nothing on its connection while a large object moves to or from storage. */
const IDLE_TIMEOUT_MS = 30 * 60 * 1000

const gcRequest = z.strictObject({ dryRun: z.boolean().optional() })
const quotaRequest = z.strictObject({ bytes: z.int().nonnegative().nullable() })

export const maintenanceRoutes = (maintenance: Maintenance): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .get('/quota', async (c) => {
      requireWholeAccount(c.var.actor)
      return c.json(await maintenance.quota(c.var.actor.did))
    })
    .put('/quota', async (c) => {
      requireAdmin(c.var.actor)
      return c.json(await maintenance.setQuota((await jsonBody(c, quotaRequest)).bytes, c.var.actor.did))
    })
    .use('/maintenance/*', (c, next) => {
      requireAdmin(c.var.actor)
      c.env.outgoing.setTimeout(IDLE_TIMEOUT_MS)
      return next()
    })
    .post('/maintenance/gc', async (c) =>
      c.json(await maintenance.collectGarbage({ ...(await jsonBody(c, gcRequest)), signal: c.req.raw.signal })),
    )
    .post('/maintenance/verify', async (c) => c.json(await maintenance.verify(c.req.raw.signal)))
    .post('/maintenance/restore', async (c) => c.json(await maintenance.restore(bodyOf(c))))
    .post('/maintenance/backup', async (c) => {
      const { outgoing } = c.env
      try {
        await maintenance.backup((bytes, damagedBlobs) => {
          outgoing.writeHead(200, {
            'content-type': 'application/x-tar',
            'cache-control': 'no-store',
            'x-damaged-blobs': damagedBlobs,
          })
          // A failure cuts the connection, so that a client cannot mistake a partial backup for a complete one.
          return pipeline(bytes, outgoing)
        })
      } catch (err) {
        if (!outgoing.headersSent) throw err
        c.var.log.error({ err }, 'the backup was broken off')
      }
      return RESPONSE_ALREADY_SENT
    })
