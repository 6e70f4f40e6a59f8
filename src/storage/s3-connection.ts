import { Agent as HttpAgent } from 'node:http'
import { Agent as HttpsAgent } from 'node:https'
import { Readable } from 'node:stream'
import type * as Sdk from '@aws-sdk/client-s3'
import { onAbort, untilAborted } from '../async/timeouts.ts'
import { reasonOf, StorageUnavailable } from './errors.ts'
import { exposeThrottling, retryWhileThrottled, Throttled } from './s3-throttling.ts'

export interface S3Options {
  bucket: string
  /** Defaults to `AWS_REGION`, then `us-east-1`. */
  region?: string
  endpoint?: string
  forcePathStyle?: boolean
  /** A folder in the bucket that holds every key. */
  prefix?: string
  /** Defaults to the AWS SDK's own search: variables, profile, role. */
  credentials?: { accessKeyId: string; secretAccessKey: string }
  /** How long a read waits for an answer, or for more of it. Defaults to 4000. */
  timeoutMs?: number
}

const DEFAULT_TIMEOUT_MS = 4000
const MAX_THROTTLED_MS = 30_000
const MAX_SOCKETS = 512

type Request<T> = (s3: Sdk.S3, options: { abortSignal?: AbortSignal }) => Promise<T>

interface Clients {
  quick: Sdk.S3
  backingOff: Sdk.S3
  long: Sdk.S3
}

/** Calls to one bucket with every wait bounded. Each failure is a `StorageUnavailable` around the SDK's error. */
export class S3Connection {
  readonly #options: S3Options
  readonly #timeoutMs: number
  #clients: Promise<Clients> | undefined

  constructor(options: S3Options) {
    this.#options = options
    this.#timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS
  }

  /** One deadline covers credentials, the wait for a socket, retries and the head of the answer. */
  async request<T>(request: Request<T>, signal?: AbortSignal): Promise<T> {
    const { quick } = await this.#connect()
    return this.#explain(callWithin(this.#timeoutMs, quick, request, signal), signal)
  }

  /** Like `request`, but it waits while the bucket asks for fewer requests. Each try has its own deadline. */
  async requestWithBackOff<T>(request: Request<T>, signal?: AbortSignal, timeoutMs = this.#timeoutMs): Promise<T> {
    const { backingOff } = await this.#connect()
    const attempt = (): Promise<T> => callWithin(timeoutMs, backingOff, request, signal)
    return this.#explain(retryWhileThrottled(attempt, MAX_THROTTLED_MS, signal), signal)
  }

  /** For uploads and maintenance, which may take as long as bytes keep moving. They have sockets of their own. */
  async longRequest<T>(request: Request<T>, signal?: AbortSignal): Promise<T> {
    const { long } = await this.#connect()
    const attempt = (): Promise<T> => request(long, { abortSignal: signal })
    return this.#explain(retryWhileThrottled(attempt, MAX_THROTTLED_MS, signal), signal)
  }

  /** Fails a body that stalls. Only time spent waiting for S3 counts, so a slow reader is no stall. */
  watch(body: Readable): Readable {
    const chunks = body.on('error', () => {})[Symbol.asyncIterator]()
    const fail = (error: unknown): void => void watched.destroy(this.unavailable(error))
    const watched: Readable = new Readable({
      read: () => {
        const timer = setTimeout(() => fail(new Error(`stalled for ${this.#timeoutMs} ms`)), this.#timeoutMs)
        chunks
          .next()
          .finally(() => clearTimeout(timer))
          .then(({ done, value }) => watched.push(done ? null : value), fail)
      },
      destroy: (error, done) => {
        body.destroy()
        done(error)
      },
    })
    return watched
  }

  unavailable(cause: unknown): StorageUnavailable {
    return new StorageUnavailable(`The S3 bucket ${this.#options.bucket} ${diagnose(cause)}`, { cause })
  }

  close(): void {
    this.#clients?.then(
      (clients) => {
        for (const client of Object.values(clients)) client.destroy()
      },
      () => {},
    )
  }

  #explain<T>(call: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    return call.catch((error: unknown) => {
      throw signal?.aborted ? signal.reason : this.unavailable(error)
    })
  }

  #connect(): Promise<Clients> {
    this.#clients ??= createClients(this.#options, this.#timeoutMs)
    return this.#clients
  }
}

async function callWithin<T>(timeoutMs: number, s3: Sdk.S3, request: Request<T>, signal?: AbortSignal): Promise<T> {
  const call = new AbortController()
  const timer = setTimeout(() => call.abort(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs)
  const stopListening = onAbort(signal, () => call.abort())
  try {
    return await untilAborted(request(s3, { abortSignal: call.signal }), call.signal)
  } finally {
    clearTimeout(timer)
    stopListening()
  }
}

async function createClients(options: S3Options, timeoutMs: number): Promise<Clients> {
  // The SDK is pinned to a release that supports Node 20, so its notice about later ones is noise.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'
  const { S3 } = await import('@aws-sdk/client-s3')
  const pool = { keepAlive: true, maxSockets: MAX_SOCKETS }
  const create = (timeouts: { connectionTimeout?: number; socketTimeout?: number }): Sdk.S3 =>
    new S3({
      region: options.region ?? process.env.AWS_REGION ?? 'us-east-1',
      endpoint: options.endpoint,
      forcePathStyle: options.forcePathStyle,
      credentials: options.credentials && { ...options.credentials },
      // R2 and others refuse or corrupt uploads that carry the SDK's default checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
      requestHandler: { httpAgent: new HttpAgent(pool), httpsAgent: new HttpsAgent(pool), ...timeouts },
    })
  return {
    quick: create({ socketTimeout: 0 }),
    backingOff: exposeThrottling(create({ socketTimeout: 0 })),
    long: exposeThrottling(create({ connectionTimeout: timeoutMs, socketTimeout: 2 * timeoutMs })),
  }
}

/** What S3 answered, if the failure was an answer. */
export function answerOf(error: unknown): { status?: number; code?: string } {
  const source = error instanceof StorageUnavailable ? error.cause : error
  if (!(source instanceof Error)) return {}
  return { status: (source as Partial<Sdk.S3ServiceException>).$metadata?.httpStatusCode, code: source.name }
}

function diagnose(error: unknown): string {
  if (error instanceof Throttled) return `keeps asking for fewer requests (${error.message})`
  const { status, code } = answerOf(error)
  if (code === 'NoSuchBucket' || code === 'NotFound') return 'does not exist'
  if (code === 'CredentialsProviderError') return 'needs credentials, and none were found'
  if (status === 401 || status === 403) return 'denied access: check the credentials and their permissions'
  if (status === 301) return 'is in another region'
  return status ? `answered ${status}: ${reasonOf(error)}` : `is unreachable: ${reasonOf(error)}`
}
