import { Hono } from 'hono'
import { requireAdmin } from '../actor.ts'
import type { ControlPart } from '../control.ts'
import type { ControlEnv } from '../env.ts'
import { assetRoutes } from './assets.ts'
import { documentRoutes } from './auth/documents.ts'
import { guardPages } from './auth/guards.ts'
import { operatorRoutes } from './auth/operator-api.ts'
import { signInRoutes } from './auth/sign-in.tsx'
import type { DashboardEnv } from './env.ts'
import { accountPage } from './pages/account.tsx'
import { auditPage } from './pages/admin/audit.tsx'
import { healthPage } from './pages/admin/health.tsx'
import { logsPage } from './pages/admin/logs.tsx'
import { searchPage } from './pages/admin/search.tsx'
import { syncPage } from './pages/admin/sync.tsx'
import { takedownsPage } from './pages/admin/takedowns.tsx'
import { domainPage } from './pages/domain.tsx'
import { domainsPage } from './pages/domains.tsx'
import { deployPage } from './pages/site/deploy.tsx'
import { deploysPage } from './pages/site/deploys.tsx'
import { explainPage } from './pages/site/explain.tsx'
import { filesPage } from './pages/site/files.tsx'
import { overviewPage } from './pages/site/overview.tsx'
import { settingsPage } from './pages/site/settings.tsx'
import { trafficPage } from './pages/site/traffic.tsx'
import { sitesPage } from './pages/sites.tsx'
import { siteTokensPage, tokensPage } from './pages/tokens.tsx'
import { answerProblem } from './problems.tsx'
import type { Services } from './services.ts'
import { loadSite } from './site-state.ts'
import { uploadRoutes } from './upload/routes.ts'

const OWNER_PAGES = [sitesPage, uploadRoutes, domainsPage, domainPage, tokensPage, accountPage]
const SITE_PAGES = [
  overviewPage,
  deploysPage,
  deployPage,
  filesPage,
  trafficPage,
  explainPage,
  siteTokensPage,
  settingsPage,
]
const ADMIN_PAGES = [healthPage, syncPage, logsPage, searchPage, takedownsPage, auditPage]

function privatePages(services: Services): Hono<DashboardEnv> {
  const app = new Hono<DashboardEnv>()
  app.use('/sites/:name/*', async (c, next) => {
    c.set('site', await loadSite(services, c.var.actor, c.req.param('name')))
    await next()
  })
  app.use('/admin/*', (c, next) => {
    requireAdmin(c.var.actor)
    return next()
  })

  for (const page of OWNER_PAGES) app.route('/', page(services))
  for (const page of SITE_PAGES) app.route('/sites/:name', page(services))
  for (const page of ADMIN_PAGES) app.route('/admin', page(services))
  return app
}

function pages(services: Services, assetFolder: string): Hono<DashboardEnv> {
  return new Hono<DashboardEnv>()
    .route('/', assetRoutes(assetFolder))
    .route('/', guardPages(services, privatePages(services), signInRoutes(services)))
    .onError(answerProblem(services.sessions))
}

export const createDashboard = (services: Services, assetFolder: string): ControlPart => ({
  open: new Hono<ControlEnv>().route('/', documentRoutes(services)).route('/', pages(services, assetFolder)),
  api: [operatorRoutes(services.operators, `${services.instance.url.origin}/sign-in`)],
})
