import { inTurns, pacer } from './turns.ts'

/** Few enough to sort, or to send to the database, in one go. */
const PAGE_ITEMS = 2000

export function* pagesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += PAGE_ITEMS) yield items.slice(start, start + PAGE_ITEMS)
}

/** A sorted copy, made in turns. */
export async function sortInTurns(items: readonly string[], pace = pacer()): Promise<string[]> {
  await pace()
  if (items.length <= PAGE_ITEMS) return items.toSorted()
  const left = await sortInTurns(items.slice(0, items.length >> 1), pace)
  const right = await sortInTurns(items.slice(items.length >> 1), pace)
  const merged: string[] = []
  let taken = 0
  await inTurns(left, (item) => {
    for (let other = right[taken]; other !== undefined && other < item; other = right[++taken]) merged.push(other)
    merged.push(item)
  })
  return merged.concat(right.slice(taken))
}

/** `JSON.stringify` for an object whose fields may be long arrays, done in turns. */
export async function stringifyInTurns(object: object): Promise<string> {
  const fields: string[] = []
  for (const [name, value] of Object.entries(object)) {
    if (value === undefined) continue
    const pages: string[] = []
    if (Array.isArray(value)) await inTurns(pagesOf(value), (page) => pages.push(JSON.stringify(page).slice(1, -1)))
    fields.push(`${JSON.stringify(name)}:${Array.isArray(value) ? `[${pages.join()}]` : JSON.stringify(value)}`)
  }
  return `{${fields.join()}}`
}
