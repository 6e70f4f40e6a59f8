import { randomUUID } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import type { Config } from '../../server/config/config.ts'
import { reasonOf } from '../../storage/errors.ts'
import { answerOf } from '../../storage/s3-connection.ts'
import { S3Store } from '../../storage/s3-store.ts'
import { about, type Diagnosis } from './diagnosis.ts'

const storage = about('Storage')

function storageAdvice(status: number | undefined): string {
  if (status === 404) return 'Create it, correct S3_BUCKET, or set S3_CREATE_BUCKET=true.'
  if (status === 401 || status === 403) return 'Check S3_ACCESS_KEY_ID and S3_SECRET_ACCESS_KEY, and what they may do.'
  if (status === 301 || status === 400) return "Set S3_REGION to the bucket's region."
  return 'Check S3_ENDPOINT and the keys. Most servers but AWS need S3_FORCE_PATH_STYLE=true.'
}

/** Takes one small object through what a deploy, a visit and garbage collection do to a file. */
async function tryObject(store: S3Store, bucket: string): Promise<Diagnosis> {
  const key = `doctor/${randomUUID()}`
  const bytes = Buffer.from('Written by fenlight doctor. It is safe to delete.')
  const advice = 'Let the keys write, read, list and delete objects. For an edge, run doctor --role edge.'
  const fault = (what: string, error: unknown): Diagnosis => storage.error(`${what}: ${reasonOf(error)}`, advice)
  try {
    await store.put(key, bytes)
  } catch (error) {
    return fault('A write failed', error)
  }
  const readFault = await readBack(store, key, bytes).catch((error: unknown) => fault('A read failed', error))
  try {
    const { freedBytes, retainedBytes } = await store.erasePrefix(key)
    if (readFault) return readFault
    if (retainedBytes > 0) {
      return storage.warning(
        `The S3 bucket ${bucket} keeps what is deleted, so garbage collection frees nothing`,
        'Let the keys list and delete object versions, or add a lifecycle rule that expires old ones.',
      )
    }
    if (freedBytes === 0) throw new Error('the bucket does not list it')
    return storage.ok(`The S3 bucket ${bucket} took a write, a read and a delete`)
  } catch (error) {
    return fault(`${key} could not be deleted`, error)
  }
}

async function readBack(store: S3Store, key: string, bytes: Buffer): Promise<void> {
  const stored = await store.read(key)
  if (!stored || !bytes.equals(await buffer(stored))) throw new Error('the bucket did not give back what was written')
}

export async function checkStorage({ s3, role }: Config): Promise<Diagnosis> {
  if (!s3) return storage.ok('A folder in DATA_DIR')
  const store = new S3Store(s3)
  try {
    await store.check()
    if (role !== 'edge') return await tryObject(store, s3.bucket)
    // A missing key is an answer too: keys that may not read get a refusal.
    await store.read(`doctor/${randomUUID()}`)
    return storage.ok(`The S3 bucket ${s3.bucket} can be read`)
  } catch (error) {
    const { status } = answerOf(error)
    if (status === 404 && s3.createBucket) return storage.warning(reasonOf(error), 'Start control, which creates it.')
    return storage.error(reasonOf(error), storageAdvice(status))
  } finally {
    store.close()
  }
}
