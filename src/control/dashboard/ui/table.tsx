import type { Child } from 'hono/jsx'
import type { JSX } from 'hono/jsx/jsx-runtime'

/** A `minor` column is hidden on phones. A `roomy` column is wide enough for a DID. */
type ColumnStyle = 'number' | 'actions' | 'tight' | 'roomy' | 'minor'
type Column<Row> = readonly [heading: string, cell: (row: Row) => Child, style?: ColumnStyle]

interface TableProps<Row> {
  readonly rows: readonly Row[]
  readonly columns: readonly Column<Row>[]
  /** Shown in place of a table with no rows. */
  readonly empty?: JSX.Element
  /** Stays a table on phones. Other tables become lists there. */
  readonly slim?: boolean
}

export function Table<Row>({ rows, columns, empty, slim }: TableProps<Row>): JSX.Element {
  if (rows.length === 0 && empty) return empty
  return (
    <table class={slim ? undefined : 'folding'}>
      <thead>
        <tr>
          {columns.map(([heading, , style]) => (
            <th scope="col" class={style}>
              {style === 'actions' ? <span class="unseen">{heading}</span> : heading}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr>
            {columns.map(([heading, cell, style]) => (
              <td class={style} data-label={heading}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  )
}
