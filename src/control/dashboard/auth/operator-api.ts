import { randomBytes } from 'node:crypto'
import { Hono } from 'hono'
import { z } from 'zod'
import type { Operators } from '../../../catalog/accounts/operators.ts'
import { requireAdmin } from '../../actor.ts'
import type { SignedIn } from '../../env.ts'
import { jsonBody } from '../../input.ts'

const name = z
  .string()
  .toLowerCase()
  .regex(/^[a-z\d][\w.@+-]{0,63}$/, 'use up to 64 letters, digits and . _ @ + -')
const password = z.string().min(12, 'use at least 12 characters').max(1024).optional()

/** If no password was given, generates one and returns it for the response. */
async function withPassword(given: string | undefined, set: (password: string) => Promise<void>): Promise<object> {
  const chosen = given ?? randomBytes(18).toString('base64url')
  await set(chosen)
  return given === undefined ? { password: chosen } : {}
}

export const operatorRoutes = (operators: Operators, signInUrl: string): Hono<SignedIn> =>
  new Hono<SignedIn>()
    .use('/admin/operators/*', (c, next) => {
      requireAdmin(c.var.actor)
      return next()
    })
    .get('/admin/operators', async (c) => c.json({ operators: await operators.list() }))
    .post('/admin/operators', async (c) => {
      const body = await jsonBody(c, z.strictObject({ name, password }))
      const made = await withPassword(body.password, (chosen) => operators.create(body.name, chosen, c.var.actor.name))
      return c.json({ name: body.name, url: signInUrl, ...made }, 201)
    })
    .put('/admin/operators/:name/password', async (c) => {
      const who = c.req.param('name').toLowerCase()
      const body = await jsonBody(c, z.strictObject({ password }))
      const made = await withPassword(body.password, (chosen) => operators.setPassword(who, chosen, c.var.actor.name))
      return c.json({ name: who, url: signInUrl, ...made })
    })
    .delete('/admin/operators/:name', async (c) => {
      const who = c.req.param('name').toLowerCase()
      await operators.remove(who, c.var.actor.name)
      return c.json({ name: who, deleted: true })
    })
