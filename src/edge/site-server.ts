import { within } from '../async/timeouts.ts'
import { FailureLimit } from '../net/failure-limit.ts'
import type { TrustedProxies } from '../net/forwarded.ts'
import type { Proxier } from '../net/proxy.ts'
import { proxiedHeaders } from '../site/answer/proxied.ts'
import { isCompressible } from '../site/compressible.ts'
import { type Decision, decide, type Visit } from '../site/decide.ts'
import { normalizeHost } from '../site/host.ts'
import { needsRebase } from '../site/rebase.ts'
import { rolesOf } from '../site/roles.ts'
import { AnswerCache } from './answer-cache.ts'
import { FairShare } from './fair-share.ts'
import type { BodySource, HostedSite, Locator } from './hosting.ts'
import type { Exchange } from './send/exchange.ts'
import { FileAnswer, type Forms } from './send/file-answer.ts'
import { PrecompressedForms } from './send/precompressed-forms.ts'
import { RebasedForms } from './send/rebased-forms.ts'
import { ObjectLost, recoveredForms, StoredForms } from './send/stored-forms.ts'

/** How long a request for a missing asset waits for the change log. A busy database needs this long. */
const CATCH_UP_MS = 3000

type FileDecision = Extract<Decision, { kind: 'file' }>
type ProxyDecision = Extract<Decision, { kind: 'proxy' }>

export interface SiteServerOptions {
  readonly locator: Locator
  readonly bodies: BodySource
  readonly proxier: Pick<Proxier, 'forward'>
  readonly trustedProxies: TrustedProxies
}

/** The host and the origin-form target of a request, which a proxy may also send as one absolute URL. */
function addressOf({ request }: Exchange): { host: string; target: string } {
  const url = request.url ?? '/'
  const [, authority, rest = ''] = /^https?:\/\/([^/?#]*)(.*)$/is.exec(url) ?? []
  const target = authority === undefined ? url : rest
  return {
    host: normalizeHost(authority ?? request.headers.host ?? ''),
    target: target.startsWith('/') ? target : `/${target}`,
  }
}

/** The one serving path: find the site, decide, send. */
export class SiteServer {
  readonly #answers = new AnswerCache()
  readonly #share = new FairShare()
  readonly #logins = new FailureLimit()
  readonly #rebased = new RebasedForms()
  readonly #precompressed = new PrecompressedForms()

  constructor(private readonly options: SiteServerOptions) {}

  /** The cached answer for this host and path, if it is still current. */
  cachedAnswer(exchange: Exchange): FileAnswer | undefined {
    const found = this.#answers.get(exchange.request)
    exchange.site = found?.site
    return found?.answer
  }

  /** False, with nothing sent, if the host is the instance's own. */
  async serve(exchange: Exchange, caughtUp = false): Promise<boolean> {
    const { locator } = this.options
    const { host, target } = addressOf(exchange)
    const located = await locator.locate(host, target)
    if (located.kind === 'instance') return false
    if (located.kind === 'redirect') exchange.sendText(301, { location: located.location }, '')
    else if (located.kind === 'error') exchange.sendError(located.status, located.detail)
    else {
      const visit = await this.#visitOf(exchange, host, located)
      const decision = await this.#share.run(located.key, () => decide(located.site, visit, located.kept))
      if (decision.missedAsset && locator.catchUp && !caughtUp) {
        // The page that names this asset may have come from an edge that is a moment ahead.
        await within(CATCH_UP_MS, locator.catchUp()).catch(() => {})
        return this.serve(exchange, true)
      }
      await this.#carryOut(
        exchange,
        located,
        visit,
        decision.missedAsset ? await this.#leftover(located, visit, decision) : decision,
      )
    }
    return true
  }

  async #visitOf({ request }: Exchange, host: string, hosted: HostedSite): Promise<Visit> {
    return {
      method: request.method ?? 'GET',
      target: hosted.target,
      host,
      scheme: this.options.trustedProxies.schemeOf(request),
      prefix: hosted.prefix,
      roles: hosted.roleSecret === null ? [] : await rolesOf(request.headers.cookie, hosted.roleSecret),
      header: (name) => request.headers[name]?.toString(),
    }
  }

  /** A visitor may still have a page of the previous deploy open, so its assets are served for a while. */
  async #leftover(hosted: HostedSite, visit: Visit, missed: Decision): Promise<Decision> {
    const previous = await hosted.previous()
    if (previous.length === 0) return missed
    return this.#share.run(hosted.key, () => decide(hosted.site, visit, { previous }))
  }

  async #carryOut(exchange: Exchange, hosted: HostedSite, visit: Visit, decision: Decision): Promise<void> {
    exchange.site = hosted.key
    exchange.target = hosted.target
    if (decision.login) await this.#countLogin(exchange, hosted, decision.login)
    if (hosted.kept) decision.headers['x-robots-tag'] = 'noindex'
    switch (decision.kind) {
      case 'file':
        return this.#sendFile(exchange, hosted, decision)
      case 'redirect':
        return exchange.sendText(decision.status, decision.headers, '')
      case 'page':
        return exchange.sendText(decision.status, decision.headers, decision.html)
      case 'proxy':
        return this.#proxy(exchange, hosted, visit, decision)
    }
  }

  /** After too many wrong logins a correct one is refused too, or guessing could go on. */
  async #countLogin({ request }: Exchange, { key }: HostedSite, login: Decision['login']): Promise<void> {
    const { authorization = '' } = request.headers
    // Only Basic credentials are guesses. Scripts may send other schemes to any path.
    if (!/^basic /i.test(authorization)) return
    const client = this.options.trustedProxies.clientOf(request)
    await this.#logins.attempt(client, authorization, async () => login === 'right' || undefined, key)
  }

  async #sendFile(exchange: Exchange, hosted: HostedSite, decision: FileDecision): Promise<void> {
    const { status, headers, path, entry } = decision
    const { key, prefix, dependsOn, modifiedAt = 0 } = hosted
    const isRebased = prefix !== '' && needsRebase(entry.type)
    const varies = entry.encoding !== undefined || isCompressible(path, entry)
    const answerWith = async (stored: Forms): Promise<FileAnswer> => {
      const forms = entry.encoding ? this.#precompressed.of(key, stored.identity, entry.encoding) : stored
      const sent = isRebased ? await this.#rebased.of(forms.identity, entry, prefix) : forms
      return new FileAnswer(status, headers, sent, varies, hosted.modifiedAt)
    }
    try {
      const answer = await answerWith(new StoredForms(this.options.bodies, path, entry))
      // A rebased answer is not cached here, as it would keep bytes in memory that its own cache has evicted.
      const isLasting = decision.stable && modifiedAt <= Date.now()
      if (dependsOn && isLasting && status === 200 && !isRebased) {
        this.#answers.set(exchange.request, { site: key, answer, dependsOn })
      }
      await answer.send(exchange)
    } catch (error) {
      if (!(error instanceof ObjectLost)) throw error
      await (await answerWith(recoveredForms(this.options.bodies, path, entry, hosted.recover))).send(exchange)
    }
  }

  async #proxy(
    exchange: Exchange,
    hosted: HostedSite,
    { host, scheme }: Visit,
    decision: ProxyDecision,
  ): Promise<void> {
    const { request } = exchange
    const { status, headers, body } = await this.options.proxier.forward({
      site: hosted.key,
      url: decision.url,
      dropAuthorization: decision.dropAuthorization,
      request,
      host,
      scheme,
      clientIp: this.options.trustedProxies.clientOf(request),
      signal: exchange.signal(),
    })
    await exchange.stream(status, proxiedHeaders(headers, decision, hosted.prefix), body)
  }
}
