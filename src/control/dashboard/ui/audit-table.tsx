import type { FC } from 'hono/jsx'
import type { AuditEntry } from '../../../catalog/accounts/audit.ts'
import { Empty, Time } from './blocks.tsx'
import { escapeControls } from './format.ts'
import { Table } from './table.tsx'

export const Details: FC<{ detail: AuditEntry['detail'] }> = ({ detail }) => (
  <small class="mono">
    {Object.entries(detail)
      .flatMap(([field, value]) => (value === null ? [] : escapeControls(`${field}=${value}`)))
      .join('  ')}
  </small>
)

export const AuditTable: FC<{ entries: readonly AuditEntry[]; withOwner?: boolean }> = ({ entries, withOwner }) => (
  <Table
    rows={entries}
    empty={
      <Empty icon="info" title="Nothing yet">
        Deploys and changes to domains and tokens are listed here.
      </Empty>
    }
    columns={[
      ['Action', ({ action }) => <code>{action}</code>, 'tight'],
      [
        'Subject',
        ({ subject, detail }) => (
          <>
            {escapeControls(subject)}
            <Details detail={detail} />
          </>
        ),
      ],
      [
        'By',
        ({ actor, did }) => (
          <>
            {actor}
            {withOwner && actor !== did && <small>for {did}</small>}
          </>
        ),
      ],
      ['When', ({ at }) => <Time at={at} />, 'tight'],
    ]}
  />
)
