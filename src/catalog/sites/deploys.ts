import { randomBytes } from 'node:crypto'
import { pagesOf, stringifyInTurns } from '../../async/large-lists.ts'
import { inTurns } from '../../async/turns.ts'
import type { Encoding, Warning } from '../../site/files.ts'
import type { Rules } from '../../site/manifest.ts'
import { Refusal } from '../../site/refusal.ts'
import type { Settings } from '../../site/settings.ts'
import type { SiteId } from '../../site/site-id.ts'
import type { Source } from '../../site/sources.ts'
import { recordAudit } from '../accounts/audit.ts'
import { checkRoomForDeploy, deleteOldDeploys, type LimitsOf } from '../accounts/owner-limits.ts'
import { siteChange } from '../changes/log.ts'
import type { Database, Queries, Transaction } from '../database.ts'
import { pruneDeploys } from '../gc/retention.ts'
import { holdBlobs } from './blobs.ts'
import { haveSameContent } from './fingerprints.ts'
import { markReusedNames } from './reused-names.ts'
import { lockSite, noSuchSite, type Sites } from './sites.ts'

export interface DeployFile {
  readonly path: string
  readonly hash: string
  readonly size: number
  readonly type: string
}

export interface NewFile extends DeployFile {
  /** Whether its name holds a build hash, going by this deploy alone. */
  readonly hashed: boolean
  readonly encoding: Encoding | undefined
}

export interface NewDeploy {
  readonly site: SiteId
  readonly source: Source
  readonly actor: string
  readonly files: readonly NewFile[]
  readonly rules: Rules
  readonly settings: Settings
  readonly warnings: readonly Warning[]
  /** Keep it at its own URL, without going live. */
  readonly preview: boolean
  readonly revision?: string
  /** Runs in the transaction, once the site is locked and before the deploy is written. Throwing cancels the deploy. */
  readonly precondition?: (tx: Transaction, live: Pick<Deploy, 'id' | 'settings'> | undefined) => Promise<void>
}

export interface Deploy {
  readonly id: string
  readonly state: 'live' | 'preview' | 'retired'
  readonly fileCount: number
  readonly bytes: number
  readonly actor: string
  readonly revision: string | null
  /** What was live before this one was published or promoted. */
  readonly replaced: string | null
  readonly settings: Settings
  readonly warnings: readonly Warning[]
  readonly createdAt: Date
}

export interface Committed {
  readonly deploy: string
  /** Whether it has the same files and settings as the deploy that was live before. */
  readonly unchanged: boolean
}

export interface Activated extends Committed {
  /** The deploy that was live before. */
  readonly previous: string | null
  /** How many repeats of that one a rollback skipped. */
  readonly skipped: number
}

interface Target {
  readonly target: Deploy | undefined
  readonly skipped?: number
}

const noSuchDeploy = ({ name }: SiteId, id: string): Refusal =>
  new Refusal('NotFound', `${name} has no deploy ${JSON.stringify(id)}`)

/** Newest first. */
const deploysOf = (sql: Queries, { did, name }: SiteId, id: string | null): Promise<Deploy[]> => sql<Deploy[]>`
  select id, file_count, bytes, actor, revision, replaced, settings, warnings, d.created_at,
    case when id = live_deploy then 'live' when live_at is null then 'preview' else 'retired' end as state
  from deploys d join sites s on (s.did, s.name) = (d.did, d.site)
  where d.did = ${did} and site = ${name} and id = coalesce(${id}, id)
  order by seq desc`

/** The columns that are slow to compute, prepared before the transaction begins. */
async function columnsOf(
  deploy: NewDeploy,
): Promise<{ rules: string; warnings: string; bytes: number; metadataBytes: number }> {
  const [rules, warnings] = [await stringifyInTurns(deploy.rules), JSON.stringify(deploy.warnings)]
  const columns = { rules, warnings, bytes: 0, metadataBytes: Buffer.byteLength(rules) + Buffer.byteLength(warnings) }
  await inTurns(deploy.files, ({ path, type, size }) => {
    columns.bytes += size
    columns.metadataBytes += Buffer.byteLength(path) + Buffer.byteLength(type)
  })
  return columns
}

async function insertFiles(tx: Transaction, deploySeq: number, files: readonly NewFile[]): Promise<void> {
  for (const rows of pagesOf(files)) {
    const inserted = await tx`
      insert into deploy_files (deploy, path, hash, type, hashed, encoding)
      select ${deploySeq}, path, hash, type, hashed, encoding
      from json_to_recordset(${JSON.stringify(rows)}::text::json)
        as file (path text, hash text, type text, hashed boolean, encoding text)
      where (select stored from blobs where hash = file.hash)`
    if (inserted.count < rows.length) {
      throw new Refusal('MissingBlobs', 'Some files were removed from storage during the deploy. Deploy again.')
    }
  }
}

async function movePointer(tx: Transaction, { did, name }: SiteId, from: string | null, to: string): Promise<void> {
  await tx`update deploys set retired_at = clock_timestamp() where id = ${from}`
  await tx`update deploys set live_at = clock_timestamp(), retired_at = null where id = ${to}`
  // Last-Modified counts whole seconds. A new deploy's must differ from the last one's, on every domain.
  await tx`
    update sites set live_deploy = ${to}, updated_at = now(),
      modified_at = greatest(
        date_trunc('second', clock_timestamp()),
        greatest(modified_at, (select max(mapped_at) from domains where did = sites.did and site = sites.name))
          + ${from ? 1 : 0} * interval '1 second')
    where did = ${did} and name = ${name}`
}

/** What a deploy replaced, or failing that the newest older one that has been live. */
const predecessorOf = (deploy: Deploy, deploys: readonly Deploy[]): Deploy | undefined =>
  deploys.find(({ id }) => id === deploy.replaced) ??
  deploys.slice(deploys.indexOf(deploy) + 1).find(({ state }) => state === 'retired')

/** The last deploy that differs from the live one, and how many repeats of the live one lie between them. */
async function rollbackTarget(tx: Transaction, { name }: SiteId, deploys: readonly Deploy[]): Promise<Target> {
  const live = deploys.find(({ state }) => state === 'live')
  let [current, unseen, skipped] = [live, deploys, 0]
  while (live && current) {
    const earlier = predecessorOf(current, unseen)
    if (!earlier) break
    if (!(await haveSameContent(tx, earlier.id, live.id))) return { target: earlier, skipped }
    // Promotions can make two deploys each other's predecessor.
    unseen = unseen.filter((deploy) => deploy !== current)
    current = earlier
    skipped++
  }
  const reason = skipped > 0 ? ': those that are kept have the same files and settings as the live one' : ''
  throw new Refusal('Conflict', `${name} has no earlier deploy to roll back to${reason}`)
}

/** The newest preview, unless it is older than the live deploy: a repeated promotion must not go back in time. */
function promotionTarget({ name }: SiteId, deploys: readonly Deploy[]): Deploy {
  const target = deploys.find(({ state }) => state !== 'retired')
  if (target?.state !== 'preview') throw new Refusal('Conflict', `${name} has no preview newer than its live deploy`)
  return target
}

export class Deploys {
  constructor(
    private readonly db: Database,
    private readonly sites: Sites,
    private readonly keep: number,
    private readonly limitsOf: LimitsOf,
  ) {}

  /** Newest first. */
  list(site: SiteId): Promise<Deploy[]> {
    return deploysOf(this.db.sql, site, null)
  }

  async get(site: SiteId, id: string): Promise<Deploy> {
    const [deploy] = await deploysOf(this.db.sql, site, id)
    if (!deploy) throw noSuchDeploy(site, id)
    return deploy
  }

  async live(site: SiteId): Promise<Deploy | undefined> {
    const id = (await this.sites.find(site))?.liveDeploy
    return id ? (await deploysOf(this.db.sql, site, id))[0] : undefined
  }

  /**
   * Writes the deploy and moves the site's pointer to it, in one transaction.
   * Of simultaneous commits to one site each is whole, and the last is live.
   */
  async commit(deploy: NewDeploy): Promise<Committed> {
    const { site, files, settings, actor, preview } = deploy
    const { did, name } = site
    const id = randomBytes(6).toString('hex')
    const { rules, warnings, bytes, metadataBytes } = await columnsOf(deploy)
    return this.db.transact(async (tx, announce) => {
      await holdBlobs(tx)
      const { liveDeploy } = await this.sites.lockOrCreate(tx, announce, site, deploy.source)
      const [live] = await tx<Deploy[]>`select id, settings from deploys where id = ${liveDeploy}`
      await deploy.precondition?.(tx, live)
      const limits = this.limitsOf(did)
      const addition = { did, size: { paths: files.length, metadataBytes }, replaces: preview ? null : liveDeploy }
      const allowed = limits && (await checkRoomForDeploy(tx, addition, limits))
      const [{ seq }] = await tx<[{ seq: number }]>`
        insert into deploys (
          id, did, site, rules, settings, warnings, file_count, bytes, metadata_bytes, actor, revision, replaced
        ) values (
          ${id}, ${did}, ${name}, ${rules}::text::json, ${JSON.stringify(settings)}::text::json, ${warnings}::text::json,
          ${files.length}, ${bytes}, ${metadataBytes}, ${actor}, ${deploy.revision ?? null}, ${liveDeploy}
        ) returning seq`
      await insertFiles(tx, seq, files)
      const hashed = files.filter((file) => file.hashed)
      await markReusedNames(tx, site, seq, hashed)
      await tx`
        delete from uploads where did = ${did} and site = ${name}
        and exists (select from deploy_files where hash = uploads.hash and deploy = ${seq})`
      const unchanged = await haveSameContent(tx, id, liveDeploy)
      if (!preview) await movePointer(tx, site, liveDeploy, id)
      await pruneDeploys(tx, this.keep, site)
      if (allowed) await deleteOldDeploys(tx, site, allowed, actor)
      const detail = { deploy: id, files: files.length }
      await recordAudit(tx, { did, actor, action: preview ? 'site.preview' : 'site.deploy', subject: name, detail })
      announce(siteChange('update', site))
      return { deploy: id, unchanged }
    })
  }

  /** Makes a kept deploy live. Without `id`: the last one that differs from the live one, or the newest preview. */
  activate(site: SiteId, how: 'rollback' | 'promote', id: string | undefined, actor: string): Promise<Activated> {
    return this.db.transact(async (tx, announce) => {
      const locked = await lockSite(tx, site)
      if (!locked) throw noSuchSite(site)
      const deploys = await deploysOf(tx, site, id ?? null)
      const { target, skipped = 0 }: Target =
        id === undefined && how === 'rollback'
          ? await rollbackTarget(tx, site, deploys)
          : { target: id === undefined ? promotionTarget(site, deploys) : deploys[0] }
      if (!target) throw noSuchDeploy(site, id ?? '')
      const unchanged = await haveSameContent(tx, target.id, locked.liveDeploy)
      const activated = { deploy: target.id, unchanged, previous: locked.liveDeploy, skipped }
      if (target.state === 'live') return activated

      if (how === 'promote') await tx`update deploys set replaced = ${locked.liveDeploy} where id = ${target.id}`
      await movePointer(tx, site, locked.liveDeploy, target.id)
      const detail = { deploy: target.id, from: locked.liveDeploy }
      await recordAudit(tx, { did: site.did, actor, action: `site.${how}`, subject: site.name, detail })
      announce(siteChange('update', site))
      return activated
    })
  }

  remove(site: SiteId, id: string, actor: string): Promise<void> {
    return this.db.transact(async (tx, announce) => {
      await lockSite(tx, site)
      const [deploy] = await deploysOf(tx, site, id)
      if (!deploy) throw noSuchDeploy(site, id)
      if (deploy.state === 'live') throw new Refusal('Conflict', `${id} is live. Make another deploy live first.`)
      await tx`delete from deploys where id = ${id}`
      await recordAudit(tx, {
        did: site.did,
        actor,
        action: 'deploy.delete',
        subject: site.name,
        detail: { deploy: id },
      })
      announce(siteChange('update', site))
    })
  }
}
