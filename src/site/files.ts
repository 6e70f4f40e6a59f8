/** Bytes, named by its SHA-256 in lower-case hex. */
export interface Content {
  readonly hash: string
  readonly size: number
}

export type Encoding = 'br' | 'gzip'

/** By path. */
export type Encodings = ReadonlyMap<string, Encoding>

/** A file's bytes, with the compressed forms that were worth keeping. */
export interface Blob extends Content {
  readonly br?: Content
  readonly gzip?: Content
}

export interface FileEntry extends Blob {
  /** The whole `Content-Type` value. */
  readonly type: string
  /** Set if the build compressed the file. `type` is then that of the decoded bytes. */
  readonly encoding?: Encoding | undefined
  /** Whether its name holds a build hash, and has held no other content. Absent if that was not recorded at publish. */
  readonly immutable?: boolean | undefined
}

/** By path: in Unicode NFC, without a leading slash, as in `docs/index.html`. */
export type Files = ReadonlyMap<string, FileEntry>

/** Something that a site's owner should know of a deploy. `line` is 0 when it concerns the whole file. */
export interface Warning {
  readonly file: string
  readonly line: number
  readonly message: string
}
