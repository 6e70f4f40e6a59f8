import { Refusal } from '../../site/refusal.ts'

export interface EntryName {
  readonly name: string
  /** Set if the archive does not give the name in Unicode. */
  readonly guessedEncoding?: string | undefined
}

/** What tar and zip have in common. A file's content must be read to its end before the next entry is asked for. */
export type Entry = EntryName &
  (
    | { readonly kind: 'file'; readonly size: number; readonly content: AsyncIterable<Uint8Array> }
    | { readonly kind: 'symlink' | 'hardlink'; readonly target: string }
    | { readonly kind: 'folder' | 'special' }
  )

export function invalid(message: string, cause?: unknown): Refusal {
  return new Refusal('InvalidArchive', message, { cause })
}
