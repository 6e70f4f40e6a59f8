import { leftOutWarnings } from '../../../publish/files/ignore-rules.ts'
import type { Warning } from '../../../site/files.ts'
import type { Choice } from './choose.ts'

/** Well below the URL limits of servers and proxies. */
const MAX_QUERY_LENGTH = 4000

/** Ignored files are never uploaded. The browser sends this query with the upload, so that the deploy can list them. */
export function queryOfLeftOut({ paths, count }: Choice['leftOut']): string {
  let query = `leftOutCount=${count}`
  for (const path of paths) {
    const longer = `${query}&${new URLSearchParams({ leftOut: path })}`
    if (longer.length <= MAX_QUERY_LENGTH) query = longer
  }
  return query
}

export function warningsOfQuery(query: URLSearchParams): Warning[] {
  return leftOutWarnings(query.getAll('leftOut'), Number(query.get('leftOutCount')) || 0)
}
