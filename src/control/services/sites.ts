import { randomBytes } from 'node:crypto'
import type { Catalog } from '../../catalog/catalog.ts'
import type { Activated, Deploy } from '../../catalog/sites/deploys.ts'
import type { SiteSummary } from '../../catalog/sites/sites.ts'
import type { DirectPublisher } from '../../publish/direct.ts'
import type { Published } from '../../publish/publisher.ts'
import type { SettingsPatch } from '../../site/settings.ts'
import { type Actor, canSee, requireWholeAccount, siteOf, uploadBy } from '../actor.ts'

/** An actor's sites and their deploys, on this server. Nothing here writes to a PDS. */
export class SiteService {
  constructor(
    private readonly catalog: Pick<Catalog, 'sites' | 'deploys'>,
    private readonly direct: Pick<DirectPublisher, 'changeSettings'>,
  ) {}

  async list(actor: Actor): Promise<SiteSummary[]> {
    return (await this.catalog.sites.list(actor.did)).filter(({ name }) => canSee(actor, name))
  }

  async find(actor: Actor, name: string): Promise<SiteSummary | undefined> {
    return this.catalog.sites.find(siteOf(actor, name))
  }

  async get(actor: Actor, name: string): Promise<SiteSummary> {
    return this.catalog.sites.get(siteOf(actor, name))
  }

  async remove(actor: Actor, name: string): Promise<void> {
    requireWholeAccount(actor)
    await this.catalog.sites.remove(siteOf(actor, name), actor.name)
  }

  /** Newest first. Empty if there is no such site. */
  async deploys(actor: Actor, name: string): Promise<Deploy[]> {
    return this.catalog.deploys.list(siteOf(actor, name))
  }

  async deploy(actor: Actor, name: string, id: string): Promise<Deploy> {
    return this.catalog.deploys.get(siteOf(actor, name), id)
  }

  async liveDeploy(actor: Actor, name: string): Promise<Deploy | undefined> {
    return this.catalog.deploys.live(siteOf(actor, name))
  }

  async removeDeploy(actor: Actor, name: string, id: string): Promise<void> {
    await this.catalog.deploys.remove(siteOf(actor, name), id, actor.name)
  }

  /** Without `id`, a rollback takes the last deploy that differs from the live one, and a promotion the newest preview. */
  async activate(actor: Actor, name: string, how: 'rollback' | 'promote', id?: string): Promise<Activated> {
    return this.catalog.deploys.activate(siteOf(actor, name), how, id, actor.name)
  }

  /** Publishes the live files again with the changed settings. */
  async changeSettings(actor: Actor, name: string, settings: SettingsPatch): Promise<Published> {
    return this.direct.changeSettings({ ...uploadBy(actor, siteOf(actor, name)), settings })
  }

  /** Like `changeSettings`, but removes every setting that is not given. */
  async replaceSettings(actor: Actor, name: string, settings: SettingsPatch): Promise<Published> {
    const present = Object.keys((await this.liveDeploy(actor, name))?.settings ?? {})
    const removals = Object.fromEntries(present.map((field) => [field, null]))
    return this.changeSettings(actor, name, { ...removals, ...settings })
  }

  /** Returns the secret, which is random unless one is given. */
  async setRoleSecret(actor: Actor, name: string, secret = randomBytes(32).toString('base64url')): Promise<string> {
    await this.catalog.sites.setRoleSecret(siteOf(actor, name), secret, actor.name)
    return secret
  }

  async removeRoleSecret(actor: Actor, name: string): Promise<void> {
    await this.catalog.sites.setRoleSecret(siteOf(actor, name), null, actor.name)
  }
}
