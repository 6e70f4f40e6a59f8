import http from 'node:http'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'

const decoders = { br: brotliDecompressSync, gzip: gunzipSync }

/** A request to a loopback port, with its path sent byte for byte. Gives the response with its body unread. */
export function open(port, path, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const request = http.request({ host: '127.0.0.1', port, path, ...options }, resolve).on('error', reject)
    if (body?.pipe) body.pipe(request)
    else request.end(body)
  })
}

/** `bytes`, `text` and `json` are the body with its encoding undone; `raw` is as it came. */
export async function send(port, path, options) {
  const response = await open(port, path, options)
  const { statusCode: status, headers } = response
  const raw = Buffer.concat(await response.toArray())
  const decode = raw.length > 0 && decoders[headers['content-encoding']]
  const bytes = decode ? decode(raw) : raw
  const text = bytes.length < 2 ** 26 ? bytes.toString() : undefined
  const json = text && headers['content-type']?.startsWith('application/json') ? JSON.parse(text) : undefined
  return { status, headers, raw, bytes, text, json }
}
