import { hash } from 'node:crypto'
import { closeSync, openSync, readSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import type { ObjectRef } from './types.ts'

// A warm file is the object's bytes, then a CRC-32 of each block, then its ref as JSON. The sums are taken
// from the same bytes that pass the SHA-256, so any range of a large file can be trusted without hashing it all.

/** Holds this format. Another format gets another folder. */
export const FORMAT_FOLDER = 'warm-v1'
export const BLOCK_BYTES = 128 * 1024

const SUM_BYTES = 4
const MAX_LABEL_BYTES = 64 * 1024

/** Safe as a file name whatever the key is, and different when a key is given other bytes. */
export const idOf = (ref: ObjectRef): string => hash('sha256', ref.sha256 + ref.key).slice(0, 40)

export const fileSizeOf = (ref: ObjectRef): number => ref.size + sumsSize(ref.size) + labelOf(ref).length

const sumsSize = (size: number): number => Math.ceil(size / BLOCK_BYTES) * SUM_BYTES

const labelOf = ({ key, size, sha256, name }: ObjectRef): Buffer =>
  Buffer.from(JSON.stringify({ key, size, sha256, name }))

/** Which object a file says it holds. The caller checks that against the file's id. */
export async function readLabel(path: string, size: number): Promise<ObjectRef> {
  const handle = await open(path)
  const label = await readAt(handle, size + sumsSize(size), MAX_LABEL_BYTES).finally(() => handle.close())
  return JSON.parse(label.toString())
}

export async function readWhole(path: string, ref: ObjectRef): Promise<Buffer> {
  const handle = await open(path)
  return verified(await readAt(handle, 0, ref.size).finally(() => handle.close()), ref)
}

export function readWholeSync(path: string, ref: ObjectRef): Buffer {
  const bytes = Buffer.allocUnsafeSlow(ref.size)
  const descriptor = openSync(path, 'r')
  try {
    return verified(bytes.subarray(0, readSync(descriptor, bytes, 0, ref.size, 0)), ref)
  } finally {
    closeSync(descriptor)
  }
}

function verified(bytes: Buffer, ref: ObjectRef): Buffer {
  if (hash('sha256', bytes) !== ref.sha256) throw new Error('the file is damaged')
  return bytes
}

async function readAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafeSlow(length), 0, length, position)
  return buffer.subarray(0, bytesRead)
}

/** An open warm file. Blocks can be read while later ones are being appended. */
export class WarmFile {
  readonly #handle: FileHandle
  readonly #ref: ObjectRef
  readonly #sums: Buffer
  /** Ties the sums to this object, so that another object's intact file doesn't pass. */
  readonly #seed: number
  #appended = 0

  private constructor(handle: FileHandle, ref: ObjectRef) {
    this.#handle = handle
    this.#ref = ref
    this.#sums = Buffer.alloc(sumsSize(ref.size))
    this.#seed = crc32(ref.sha256)
  }

  static async create(path: string, ref: ObjectRef): Promise<WarmFile> {
    return new WarmFile(await open(path, 'wx+'), ref)
  }

  static async open(path: string, ref: ObjectRef): Promise<WarmFile> {
    const file = new WarmFile(await open(path), ref)
    try {
      const { bytesRead } = await file.#handle.read(file.#sums, 0, file.#sums.length, ref.size)
      if (bytesRead < file.#sums.length) throw new Error('the file is cut short')
      return file
    } catch (error) {
      await file.close()
      throw error
    }
  }

  /** Takes whole blocks, or the rest of the object, which completes the file. */
  async append(bytes: Buffer): Promise<void> {
    for (let offset = 0; offset < bytes.length; offset += BLOCK_BYTES) {
      const sum = crc32(bytes.subarray(offset, offset + BLOCK_BYTES), this.#seed)
      this.#sums.writeUInt32LE(sum, sumsSize(this.#appended + offset))
    }
    this.#appended += bytes.length
    const last = this.#appended === this.#ref.size
    await this.#handle.writeFile(last ? Buffer.concat([bytes, this.#sums, labelOf(this.#ref)]) : bytes)
  }

  async block(index: number): Promise<Buffer> {
    const position = index * BLOCK_BYTES
    const block = await readAt(this.#handle, position, Math.min(BLOCK_BYTES, this.#ref.size - position))
    if (!this.matches(index, block)) throw new Error('the file is damaged')
    return block
  }

  matches(index: number, block: Buffer): boolean {
    return block.length > 0 && crc32(block, this.#seed) === this.#sums.readUInt32LE(index * SUM_BYTES)
  }

  close(): Promise<void> {
    return this.#handle.close()
  }
}
