import { createServer } from 'node:http'
import { cidForRawBytes } from '@atproto/lex-data'
import { directory } from '../support/atproto-account.ts'
import { listen } from '../support/ports.ts'

/** A PDS of one `did:web` account that stalls or lies when told to, which the reference one never does. */
export async function startRoguePds() {
  const records = new Map()
  const blobs = new Map()
  const stalled = new Set()
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, pds.url)
    const query = Object.fromEntries(searchParams)
    const json = (body, status = 200) => response.writeHead(status).end(JSON.stringify(body))
    pds.requests.push(request.url)
    if (pathname === '/.well-known/did.json') {
      return pds.documentHost ? pds.documentHost(response) : json(pds.document())
    }
    if (pds.mood === 'busy') return response.writeHead(429, { 'retry-after': '600' }).end()
    if (pathname.endsWith('getRepoStatus')) return json({ active: true })
    if (pathname.endsWith('listRecords')) return json({ records: [] })
    if (pathname.endsWith('getRecord')) {
      const uri = `at://${pds.did}/${query.collection}/${query.rkey}`
      return records.has(uri) ? json({ uri, value: records.get(uri) }) : json({ error: 'RecordNotFound' }, 400)
    }
    const blob = blobs.get(query.cid)
    if (pds.mood !== 'stalling') return response.end(pds.mood === 'lying' ? blob.toUpperCase() : blob)
    stalled.add(response.on('close', () => stalled.delete(response)))
  })
  const port = await listen(server)

  const pds = {
    url: `http://localhost:${port}`,
    host: `localhost:${port}`,
    did: `did:web:localhost%3A${port}`,
    /** `honest`, `stalling`, `lying` or `busy`. */
    mood: 'honest',
    requests: [],
    document: () => ({
      id: pds.did,
      service: [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: pds.url }],
    }),
    /** If set, it answers the requests for the DID's document. */
    documentHost: undefined,
    stalled: () => stalled.size,
    hangUp: () => server.closeAllConnections(),
    /** Writes a record of one file, and gives its URI. */
    async put(collection, rkey, path, text) {
      const cid = String(await cidForRawBytes(Buffer.from(text)))
      const uri = `at://${pds.did}/${collection}/${rkey}`
      const file = { type: 'file', blob: { cid, mimeType: 'text/plain' } }
      blobs.set(cid, text)
      records.set(uri, { root: path.split('/').reduceRight((node, name) => directory({ [name]: node }), file) })
      return uri
    },
    stop: () => server.close().closeAllConnections(),
  }
  return pds
}
