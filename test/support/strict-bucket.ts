import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { listen } from './ports.ts'

const xml = (name, content) =>
  Array.isArray(content)
    ? content.map((each) => xml(name, each)).join('')
    : `<${name}>${typeof content === 'object' ? Object.entries(content).reduce((all, pair) => all + xml(...pair), '') : content}</${name}>`

const refusal = (status, Code, headers) => ({ status, headers, body: xml('Error', { Code, Message: Code }) })
const result = (content) => ({ body: xml('Result', content) })

export const SLOW_DOWN = refusal(503, 'SlowDown')
export const TOO_MANY = refusal(429, 'TooManyRequests')
export const DENIED = refusal(403, 'AccessDenied')
export const NOT_IMPLEMENTED = refusal(501, 'NotImplemented')

const VERSIONS_PER_PAGE = 2

/**
 * A bucket in memory, for one test, with the habits of hosted ones that the test server lacks. `writeGapMs` is R2's
 * least time between two writes to a key. Set `intercept` to answer a call, given as `{ method, key, query }`.
 */
export async function startStrictBucket({ versioned = false, writeGapMs = 0 } = {}) {
  const writtenAt = new Map()
  const uploads = new Map()
  let lastId = 0
  const latest = (key) => bucket.versions.findLast((version) => version.key === key)
  const drop = (isDropped) => Object.assign(bucket, { versions: bucket.versions.filter((each) => !isDropped(each)) })

  /** Without bytes, it deletes. */
  function write(key, bytes) {
    if (performance.now() - writtenAt.get(key) < writeGapMs) return TOO_MANY
    writtenAt.set(key, performance.now())
    if (!versioned) drop((version) => version.key === key)
    if (versioned || bytes) bucket.versions.push({ key, id: ++lastId, bytes })
    return bytes ? {} : { status: 204, headers: versioned ? { 'x-amz-delete-marker': 'true' } : {} }
  }

  function list(query) {
    const found = bucket.versions.filter(({ key }) => key.startsWith(query.get('prefix') ?? ''))
    const entry = ({ key, id, bytes }) => ({ Key: key, VersionId: id, Size: bytes?.length ?? 0 })
    if (query.has('uploads')) return result({})
    if (!query.has('versions'))
      return result({
        Contents: found.filter((version) => version.bytes && version === latest(version.key)).map(entry),
      })
    const rest = found.filter(({ id }) => id > Number(query.get('version-id-marker')))
    const page = rest.slice(0, VERSIONS_PER_PAGE)
    const last = page.at(-1)
    return result({
      Version: page.filter(({ bytes }) => bytes).map(entry),
      DeleteMarker: page.filter(({ bytes }) => !bytes).map(entry),
      ...(last !== rest.at(-1) && { IsTruncated: true, NextKeyMarker: last.key, NextVersionIdMarker: last.id }),
    })
  }

  function read(key, range) {
    const bytes = latest(key)?.bytes
    if (!bytes) return refusal(404, 'NoSuchKey')
    if (!range) return { body: bytes }
    const [start, end] = range.match(/\d+/g).map(Number)
    const body = bytes.subarray(start, end + 1)
    return {
      status: 206,
      body,
      headers: { 'content-range': `bytes ${start}-${start + body.length - 1}/${bytes.length}` },
    }
  }

  function uploadInParts({ method, key, query }, body) {
    const parts = uploads.get(query.get('uploadId'))
    if (method === 'POST' && parts) return { ...result({}), ...write(key, Buffer.concat(parts)) }
    if (method === 'PUT') parts[query.get('partNumber') - 1] = body
    if (parts) return { headers: { etag: '"part"' } }
    uploads.set(String(++lastId), [])
    return result({ UploadId: lastId })
  }

  function answer(call, { range }, body) {
    const { method, key, query } = call
    if (!key) return list(query)
    if (query.has('uploads') || query.has('uploadId')) return uploadInParts(call, body)
    if (method === 'GET') return read(key, range)
    if (method === 'PUT') return write(key, body)
    if (!query.has('versionId')) return write(key)
    drop((version) => version.key === key && version.id === Number(query.get('versionId')))
    return { status: 204 }
  }

  const server = createServer(async (request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, 'http://bucket')
    const call = { method: request.method, key: pathname.replace(/^\/strict\/?/, ''), query }
    const sent = await buffer(request).catch(() => {})
    if (!sent) return
    const { status = 200, headers, body } = bucket.intercept?.(call) || answer(call, request.headers, sent)
    if (status === 429 || status === 503) bucket.throttled++
    response.writeHead(status, headers).end(body)
  })
  onTestFinished(() => void server.close().closeAllConnections())
  const endpoint = `http://127.0.0.1:${await listen(server)}`
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test-secret' }
  const bucket = {
    /** Oldest first. One without `bytes` is a delete marker. */
    versions: [],
    throttled: 0,
    intercept: undefined,
    storedBytes: () => bucket.versions.reduce((sum, { bytes }) => sum + (bytes?.length ?? 0), 0),
    options: { bucket: 'strict', endpoint, credentials, forcePathStyle: true },
    env: {
      S3_BUCKET: 'strict',
      S3_ENDPOINT: endpoint,
      S3_FORCE_PATH_STYLE: 'true',
      S3_ACCESS_KEY_ID: credentials.accessKeyId,
      S3_SECRET_ACCESS_KEY: credentials.secretAccessKey,
    },
  }
  return bucket
}
