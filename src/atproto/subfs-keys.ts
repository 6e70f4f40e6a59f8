import { randomBytes } from 'node:crypto'

/** A key has 512 characters at most, and so has a site's name. */
const prefixOf = (site: string): string => site.slice(0, 400)

/** Makes keys that no other deploy has used, so that no record is overwritten while a root mounts it. */
export function subfsKeys(site: string): () => string {
  const generation = `g${randomBytes(8).toString('hex')}`
  let count = 0
  return () => `${prefixOf(site)}-${generation}-subfs-${++count}`
}

const suffixOf = (site: string, rkey: string): string =>
  rkey.startsWith(prefixOf(site)) ? rkey.slice(prefixOf(site).length) : ''

/** Whether `subfsKeys` made this key for the site. */
export const isOwnKey = (site: string, rkey: string): boolean => /^-g[\da-f]{16}-subfs-\d+$/.test(suffixOf(site, rkey))

/** Whether a client generated this key when it split the site. Other keys were chosen by hand, and may be shared. */
export const isSplitKey = (site: string, rkey: string): boolean =>
  /^-([\da-z-]+-)?(subfs|chunk)-\d+$/i.test(suffixOf(site, rkey))
