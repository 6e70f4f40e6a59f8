// Preloaded into programs that have public hosts built in: `fetch` reaches loopback and nothing else.
// LOOPBACK_ORIGINS is a JSON object of public origin → the local one that stands in for it.
const origins = JSON.parse(process.env.LOOPBACK_ORIGINS ?? '{}')
const realFetch = globalThis.fetch

globalThis.fetch = async (input, init) => {
  const url = new URL(input.url ?? input)
  if (['localhost', '127.0.0.1'].includes(url.hostname)) return realFetch(input, init)
  if (!origins[url.origin]) throw new TypeError(`Tests may not call ${url.origin}`)
  const request = new Request(input, init)
  const body = request.body && (await request.arrayBuffer())
  return realFetch(origins[url.origin] + url.pathname + url.search, {
    method: request.method,
    headers: request.headers,
    body,
  })
}
