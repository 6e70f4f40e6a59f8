import { createGunzip } from 'node:zlib'
import { Refusal } from '../../site/refusal.ts'
import { invalid } from './entry.ts'

/** Ends only once the checksum has matched and `source` has ended. Padding after the gzip data is skipped. */
export async function* gunzip(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const inflater = createGunzip({ chunkSize: 64 * 1024 })
  const fed = (async (): Promise<void> => {
    for await (const chunk of source) {
      if (inflater.readableEnded) continue
      if (inflater.destroyed) return
      await new Promise((resolve) => {
        inflater.once('close', resolve).write(chunk, () => resolve(inflater.off('close', resolve)))
      })
    }
    inflater.end()
  })()
  fed.catch((error) => inflater.destroy(error))

  try {
    yield* inflater
    await fed
  } catch (error) {
    if (error instanceof Refusal) throw error
    const cutShort = (error as NodeJS.ErrnoException).code === 'Z_BUF_ERROR'
    throw invalid(
      `The archive is ${cutShort ? 'cut short: its gzip data ends early' : 'damaged: its gzip data is corrupt'}`,
      error,
    )
  }
}
