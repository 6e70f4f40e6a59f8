import { deleteCookie, setCookie } from 'hono/cookie'
import { SIGN_IN_MINUTES } from '../../../catalog/accounts/oauth-store.ts'
import { SESSION_DAYS } from '../../../catalog/accounts/sessions.ts'
import type { Ctx } from '../env.ts'

const SECONDS = { session: SESSION_DAYS * 86_400, 'sign-in': SIGN_IN_MINUTES * 60 }

type Purpose = keyof typeof SECONDS

/** Cookies for the dashboard's host alone. Under HTTPS the `__Host-` prefix keeps hosted sites from setting them. */
export class Cookies {
  readonly #secure: boolean

  constructor(private readonly controlUrl: URL) {
    this.#secure = controlUrl.protocol === 'https:'
  }

  get(c: Ctx, purpose: Purpose): string | undefined {
    const start = `${this.#name(purpose)}=`
    const [pair, another] = (c.req.header('cookie') ?? '').split(/; */).filter((each) => each.startsWith(start))
    // A duplicate means that a hosted site set one for the parent domain. We can't tell which is ours, so use neither.
    // Cookie libraries hide duplicates, which is why this is parsed by hand.
    return another === undefined ? pair?.slice(start.length) : undefined
  }

  set(c: Ctx, purpose: Purpose, value: string): void {
    const options = { httpOnly: true, sameSite: 'Lax', secure: this.#secure, maxAge: SECONDS[purpose] } as const
    setCookie(c, this.#name(purpose), value, options)
  }

  clear(c: Ctx, purpose: Purpose): void {
    deleteCookie(c, this.#name(purpose), { secure: this.#secure })
  }

  #name(purpose: Purpose): string {
    // Cookies ignore ports, so two servers on one machine would sign each other's users out.
    return this.#secure ? `__Host-fenlight-${purpose}` : `fenlight-${purpose}-${this.controlUrl.port || 80}`
  }
}
