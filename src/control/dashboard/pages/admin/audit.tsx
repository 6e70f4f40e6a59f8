import { Hono } from 'hono'
import { z } from 'zod'
import { validate } from '../../../input.ts'
import type { DashboardEnv } from '../../env.ts'
import type { Services } from '../../services.ts'
import { AuditTable } from '../../ui/audit-table.tsx'
import { Card } from '../../ui/blocks.tsx'
import { SearchBox } from '../../ui/controls.tsx'
import { page } from '../../ui/layout.tsx'
import { adminFrame } from './frame.ts'

const PAGE_SIZE = 50
const query = z.object({ q: z.string().trim().default(''), before: z.coerce.number().int().min(1).optional() })

export const auditPage = ({ catalog }: Pick<Services, 'catalog'>): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>().get('/audit', async (c) => {
    const { q, before } = validate(query, c.req.query())
    const found = await catalog.audit.list({ did: q || undefined, before, limit: PAGE_SIZE + 1 })
    const entries = found.slice(0, PAGE_SIZE)
    return page(
      c,
      adminFrame('Audit log'),
      <Card title="Audit log" about="Who changed what." action={<SearchBox label="An owner's DID" value={q} />}>
        <AuditTable entries={entries} withOwner />
        {found.length > PAGE_SIZE && (
          <footer>
            <a href={`?${new URLSearchParams({ q, before: String(entries.at(-1)?.seq) })}`}>Older entries</a>
          </footer>
        )}
      </Card>,
    )
  })
