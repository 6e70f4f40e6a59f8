import type { DomainService } from './domains.ts'
import type { SiteService } from './sites.ts'
import type { TakedownService } from './takedowns.ts'
import type { TokenService } from './tokens.ts'

/** The permissions and limits live here. The API, XRPC and the dashboard only translate requests and answers. */
export interface ControlServices {
  readonly sites: SiteService
  readonly domains: DomainService
  readonly tokens: TokenService
  readonly takedowns: TakedownService
}
