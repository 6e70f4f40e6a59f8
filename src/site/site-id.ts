export interface SiteId {
  readonly did: string
  readonly name: string
}

/** A site as one string. A DID holds no slash. */
export const siteKey = ({ did, name }: SiteId): string => `${did}/${name}`

export function parseSiteKey(key: string): SiteId {
  const slash = key.indexOf('/')
  return { did: key.slice(0, slash), name: key.slice(slash + 1) }
}

/** Whom the operator's own sites belong to. */
export const instanceDid = (baseHost: string): string => `did:web:${baseHost}`

export const isDid = (text: string): boolean => text.length <= 512 && /^did:[a-z]+:[\w.:%-]*[\w.-]$/.test(text)

/** The syntax of an AT Protocol record key. */
export const isSiteName = (text: string): boolean => /^[\w.~:-]{1,512}$/.test(text) && text !== '.' && text !== '..'

export const isDeployId = (text: string): boolean => /^[0-9a-f]{12}$/.test(text)
