import { request as httpRequest, type IncomingMessage } from 'node:http'
import { request as httpsRequest } from 'node:https'
import type { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { type Connection, type ConnectionOptions, resolveConnection } from './connection.ts'

/** A large deploy is quiet for a long time while the server stores it. */
const SILENCE_MS = 30 * 60 * 1000
const CONNECT_MS = 15_000

export class ApiError extends Error {
  override readonly name = 'ApiError'

  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message)
  }
}

type Payload = { readonly json: unknown } | { readonly stream: Readable; readonly type: string }

/** A path of the API, with each value escaped. */
export const apiPath = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw({ raw: parts }, ...values.map(encodeURIComponent))

/** Calls control's API. On `node:http`, since `fetch` keeps a streamed upload in memory and gives up after 5 minutes. */
export class ApiClient {
  constructor(private readonly connection: Connection) {}

  static async connect(options: ConnectionOptions): Promise<ApiClient> {
    return new ApiClient(await resolveConnection(options))
  }

  async call<T>(method: string, path: string, json?: unknown): Promise<T> {
    return this.#parse(await this.open(method, path, json === undefined ? undefined : { json }))
  }

  async upload<T>(method: string, path: string, stream: Readable, type: string): Promise<T> {
    return this.#parse(await this.open(method, path, { stream, type }))
  }

  /** The answer, with its body unread. Throws `ApiError` unless it is a success. */
  async open(method: string, path: string, payload?: Payload): Promise<IncomingMessage> {
    const response = await this.#send(method, path, payload)
    const status = response.statusCode ?? 0
    if (status < 300) return response
    if (response.headers.location) {
      response.destroy()
      throw new Error(
        `${this.connection.server.origin} redirects to ${response.headers.location}. Name that server instead.`,
      )
    }
    const { error, message } = await this.#parse<{ error?: string; message?: string }>(response)
    throw new ApiError(error ?? 'Unknown', message ?? `The server answered ${status}`)
  }

  #send(method: string, path: string, payload?: Payload): Promise<IncomingMessage> {
    const { server, token, did } = this.connection
    const url = new URL(`/api${path}`, server)
    if (did) url.searchParams.set('did', did)
    const streamed = payload && 'stream' in payload ? payload : undefined
    const headers = { authorization: `Bearer ${token}`, 'content-type': streamed?.type ?? 'application/json' }
    const request = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, {
      method,
      headers,
      timeout: CONNECT_MS,
    })
    request.setTimeout(SILENCE_MS, () => request.destroy(new Error('it does not answer')))
    return new Promise((resolve, reject) => {
      request.on('response', (response) => {
        // A refusal can come before the upload has ended.
        if (!request.writableEnded) response.once('end', () => request.destroy())
        resolve(response)
      })
      request.on('error', (cause: NodeJS.ErrnoException) => {
        const reason = cause.code === 'ECONNREFUSED' ? 'nothing listens there. Is Fenlight running?' : cause.message
        reject(new Error(`${server.origin} can't be reached: ${reason}`, { cause }))
      })
      if (!streamed) return void request.end(payload && 'json' in payload ? JSON.stringify(payload.json) : undefined)
      streamed.stream.once('error', (error) => {
        reject(error)
        request.destroy()
      })
      request.once('close', () => streamed.stream.destroy())
      streamed.stream.pipe(request)
    })
  }

  async #parse<T>(response: IncomingMessage): Promise<T> {
    const body = await text(response)
    try {
      return JSON.parse(body)
    } catch {
      const { origin } = this.connection.server
      throw new Error(`${origin} answered ${response.statusCode}, and not as Fenlight's API does. Is it control's URL?`)
    }
  }
}
