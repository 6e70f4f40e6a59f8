import type { Fragment } from 'postgres'
import { LRU } from 'tiny-lru'
import type { Sql } from '../database.ts'
import type { DeployFile } from './deploys.ts'

export type FileChange = 'added' | 'changed' | 'removed'
export type ChangeCounts = Readonly<Record<FileChange, number>>

export interface ChangedFile {
  readonly path: string
  readonly change: FileChange
  /** As it is now, or was before its removal. */
  readonly size: number
}

const filesOf = (sql: Sql, deploy: string | null): Fragment =>
  sql`select path, hash, type from deploy_files where deploy = (select seq from deploys where id = ${deploy})`

const differences = (sql: Sql, before: string | null, after: string): Fragment => sql`
  select path, coalesce(later.hash, earlier.hash) as hash,
    case when earlier.hash is null then 'added' when later.hash is null then 'removed' else 'changed' end as change
  from (${filesOf(sql, before)}) earlier full join (${filesOf(sql, after)}) later using (path)
  where earlier.hash is distinct from later.hash`

/** Looks into kept deploys, by id. The caller has checked whose they are. A `before` of null is an empty site. */
export class DeployFiles {
  /** Deploys never change, and comparing two large ones is slow. */
  readonly #counts = new LRU<ChangeCounts>(5000)

  constructor(private readonly sql: Sql) {}

  /** In order of path, from the first one past `after`. */
  list(deploy: string, query: { containing: string; after: string; limit: number }): Promise<DeployFile[]> {
    const { sql } = this
    return sql<DeployFile[]>`
      select path, hash, type, size from (
        ${filesOf(sql, deploy)} and path > ${query.after}
          and strpos(lower(path), lower(${query.containing}::text collate "C")) > 0
        order by path limit ${query.limit}
      ) page join blobs using (hash) order by path`
  }

  async countChanges(before: string | null, after: string): Promise<ChangeCounts> {
    const key = `${before} ${after}`
    const known = this.#counts.get(key)
    if (known) return known
    const [counts] = await this.sql<[ChangeCounts]>`
      select count(*) filter (where change = 'added') as added,
        count(*) filter (where change = 'changed') as changed,
        count(*) filter (where change = 'removed') as removed
      from (${differences(this.sql, before, after)}) files`
    this.#counts.set(key, counts)
    return counts
  }

  /** In order of path. */
  changes(before: string | null, after: string, limit: number): Promise<ChangedFile[]> {
    return this.sql<ChangedFile[]>`
      select path, change, size
      from (${differences(this.sql, before, after)} order by path limit ${limit}) files join blobs using (hash)
      order by path`
  }
}
