import { isDeepStrictEqual } from 'node:util'
import type { FC } from 'hono/jsx'
import type { ChangeCounts, DeployFiles } from '../../../../catalog/sites/deploy-files.ts'
import type { Deploy } from '../../../../catalog/sites/deploys.ts'
import { SOURCES } from '../../../../site/sources.ts'
import type { SiteState } from '../../site-state.ts'
import { Badge } from '../../ui/blocks.tsx'
import { Confirm } from '../../ui/controls.tsx'
import { formatNumber } from '../../ui/format.ts'

export interface ComparedDeploy extends Deploy {
  /** The deploy that it replaced. Null if there was none, or that deploy is no longer kept. */
  readonly before: string | null
  /** Undefined if what it replaced is no longer kept. */
  readonly counts: ChangeCounts | undefined
  readonly changesSettings: boolean
  /** Whether making it live would be a rollback. */
  readonly isOlder: boolean
}

/** `all` are the site's kept deploys, newest first. */
export async function compare(files: DeployFiles, deploy: Deploy, all: readonly Deploy[]): Promise<ComparedDeploy> {
  const replaced = all.find(({ id }) => id === deploy.replaced)
  const before = replaced?.id ?? null
  return {
    ...deploy,
    before,
    counts: before === deploy.replaced ? await files.countChanges(before, deploy.id) : undefined,
    changesSettings: replaced !== undefined && !isDeepStrictEqual(replaced.settings, deploy.settings),
    isOlder: deploy.state === 'retired' && all.indexOf(deploy) > all.findIndex(({ state }) => state === 'live'),
  }
}

export const Changes: FC<{ deploy: ComparedDeploy }> = ({ deploy: { counts, changesSettings } }) => {
  if (!counts) return <span class="soft">The deploy before it is no longer kept</span>
  const kinds = (['added', 'changed', 'removed'] as const).filter((kind) => counts[kind] > 0)
  return (
    <span class="changes">
      {kinds.map((kind) => (
        <span class={kind}>
          {formatNumber(counts[kind])} {kind}
        </span>
      ))}
      {changesSettings && <span class="changed">Settings changed</span>}
      {kinds.length === 0 && !changesSettings && <span class="soft">No change</span>}
    </span>
  )
}

export const DeployBadge: FC<{ site: SiteState; deploy: Deploy }> = ({ site, deploy: { state } }) => {
  if (state === 'live') return site.sync?.pinned ? <Badge tone="warn">Pinned</Badge> : <Badge tone="good">Live</Badge>
  return state === 'preview' ? <Badge tone="info">Preview</Badge> : <Badge tone="plain">Kept</Badge>
}

export const RollbackNote: FC<{ site: SiteState }> = ({ site }) => {
  const { rollbackNote } = SOURCES[site.source].text
  return rollbackNote ? <p>{rollbackNote}</p> : null
}

export const MakeLive: FC<{ site: SiteState; deploy: ComparedDeploy }> = ({ site, deploy: { id, state, isOlder } }) =>
  state === 'live' ? null : (
    <Confirm
      to={`${site.path}/deploys/${id}/activate`}
      label={isOlder ? 'Roll back' : 'Make live'}
      question={isOlder ? `Roll back to ${id}?` : `Make ${id} live?`}
    >
      <p>Visitors get its files and settings at once. The deploy that is live now is kept.</p>
      {isOlder && <RollbackNote site={site} />}
    </Confirm>
  )
