import { DIRECT_LIMITS, type Limits, PDS_LIMITS } from './limits.ts'

/** Where a site's deploys come from. The names are stored, so a new one needs a migration for `sites.source`. */
export type Source = 'direct' | 'pds'

interface SourceTraits {
  /** Where the originals of a site's files and settings are kept, and so where changes to them must be written. */
  readonly home: 'server' | 'pds'
  readonly defaultLimits: Limits
  /** Put before `MAX_FILES` and the other variables that override the limits. */
  readonly limitsPrefix: string
  /** Whether background jobs fetch its deploys. Otherwise they are sent to this server, which a token may do. */
  readonly isSynced: boolean
  readonly hasPreviews: boolean
  readonly text: SourceText
}

/** What messages and the dashboard say about a source. */
interface SourceText {
  /** In the operator's table of sites. */
  readonly label: string
  /** Completes "The site comes from …". */
  readonly origin: string
  /** Who made a deploy: by itself, and following the deploy's time. */
  readonly author: (actor: string) => string
  readonly byline: (actor: string) => string
  readonly nameHint: string
  readonly uploadHint: string
  readonly settingsHint: string
  readonly deleteWarning: string
  /** Shown before a rollback, if that leaves the source ahead of the live site. */
  readonly rollbackNote?: string
  /** Replaces the general description of tokens. */
  readonly tokenNote?: string
  /** How a script deploys, if not with a token. */
  readonly script?: { readonly about: string; readonly command: (did: string, site: string) => string }
}

/** All that differs between sources. Other code reads this table instead of comparing a source's name. */
export const SOURCES: Readonly<Record<Source, SourceTraits>> = {
  direct: {
    home: 'server',
    defaultLimits: DIRECT_LIMITS,
    limitsPrefix: '',
    isSynced: false,
    hasPreviews: true,
    text: {
      label: 'Upload',
      origin: 'direct uploads',
      author: (actor) => `Uploaded by ${actor}`,
      byline: (actor) => `by ${actor}`,
      nameHint: 'Lower-case letters, digits and hyphens. It becomes the subdomain.',
      uploadHint: 'Use the folder that holds your index.html.',
      settingsHint: 'Saving makes a new deploy of the same files, which can be rolled back.',
      deleteWarning: 'Its deploys and traffic are deleted.',
    },
  },
  pds: {
    home: 'pds',
    defaultLimits: PDS_LIMITS,
    limitsPrefix: 'PDS_',
    isSynced: true,
    hasPreviews: false,
    text: {
      label: 'PDS',
      origin: "its owner's AT Protocol repository",
      author: () => 'Your PDS',
      byline: () => 'from your PDS',
      nameHint: 'Letters, digits and hyphens. It names the record in your repository.',
      uploadHint: 'The files go to your PDS, where anyone can read them.',
      settingsHint: 'Saved to your PDS, and synced from there.',
      deleteWarning: 'Its deploys and traffic are deleted, and so are its records on your PDS.',
      rollbackNote: 'Your PDS is not changed: this pins the deploy on this host until your next commit.',
      tokenNote: 'A token can roll this site back and read its deploys, but cannot write to your PDS.',
      script: {
        about: 'Set FENLIGHT_APP_PASSWORD to an app password from your PDS, and run:',
        command: (did, site) => `fenlight deploy ${did} --site ${site} --path dist`,
      },
    },
  },
}

/** False for an unknown source too: during an upgrade, an edge must serve the sites that a newer version creates. */
export const isOnPds = (source: Source): boolean => SOURCES[source]?.home === 'pds'
