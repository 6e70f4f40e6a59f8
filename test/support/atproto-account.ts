import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'

/** Calls a method, by POST if there is a body: bytes as they are, anything else as JSON. */
export async function xrpc(url, method, body, authorization, binaryType = 'application/octet-stream') {
  const binary = body instanceof Uint8Array
  const type = binary ? binaryType : 'application/json'
  const response = await fetch(`${url}/xrpc/${method}`, {
    method: body === undefined ? 'GET' : 'POST',
    headers: { ...(authorization && { authorization }), ...(body && { 'content-type': type }) },
    body: binary ? body : body && JSON.stringify(body),
  })
  const text = await response.text()
  if (!response.ok) throw new Error(`${method} answered ${response.status}: ${text}`)
  return text ? JSON.parse(text) : undefined
}

/** A directory node from `{ name: node }`. */
export const directory = (nodes) => ({
  type: 'directory',
  entries: Object.entries(nodes).map(([name, node]) => ({ name, node })),
})

export const mount = (subject, flat) => ({ type: 'subfs', subject, flat })

/** An account on the reference PDS, which writes records as given, without Fenlight's help. */
export async function createAccount(pds, name, { did, serviceToken } = {}) {
  const password = randomUUID()
  const input = { handle: `${name}.test`, email: `${name}@example.com`, password, did }
  const created = await xrpc(
    pds.url,
    'com.atproto.server.createAccount',
    input,
    serviceToken && `Bearer ${serviceToken}`,
  )
  return accountAt(pds, { ...created, password })
}

export async function moveAccount(old, pds, plcUrl) {
  const { did } = old
  const { did: audience } = await xrpc(pds.url, 'com.atproto.server.describeServer')
  const { token } = await old.call(
    `com.atproto.server.getServiceAuth?aud=${audience}&lxm=com.atproto.server.createAccount`,
  )
  const moved = await createAccount(pds, old.handle.replace(/\.test$/, ''), { did, serviceToken: token })

  const download = async (method) => Buffer.from(await (await fetch(`${old.pds.url}/xrpc/${method}`)).arrayBuffer())
  const car = await download(`com.atproto.sync.getRepo?did=${did}`)
  await moved.call('com.atproto.repo.importRepo', car, 'application/vnd.ipld.car')
  for (const cid of (await old.call(`com.atproto.sync.listBlobs?did=${did}&limit=1000`)).cids) {
    await moved.file(await download(`com.atproto.sync.getBlob?did=${did}&cid=${cid}`))
  }

  // The old PDS would sign this only for a code that it sends by email.
  const require = createRequire(new URL('../services/', import.meta.url))
  const { Client, createUpdateOp } = require('@did-plc/lib')
  const key = await require('@atproto/crypto').Secp256k1Keypair.import(old.pds.rotationKey)
  const credentials = await moved.call('com.atproto.identity.getRecommendedDidCredentials')
  const last = await new Client(plcUrl).getLastOp(did)
  const operation = await createUpdateOp(last, key, (fields) => ({ ...fields, ...credentials }))
  await moved.call('com.atproto.identity.submitPlcOperation', { operation })
  await moved.activate()
  await old.deactivate()
  return moved
}

function accountAt(pds, { did, handle, password, accessJwt }) {
  const authorization = `Bearer ${accessJwt}`
  const call = (method, body, type) => xrpc(pds.url, method, body, authorization, type)
  const put = async (collection, rkey, fields) => {
    const record = { $type: collection, ...fields }
    return (await call('com.atproto.repo.putRecord', { repo: did, collection, rkey, record })).uri
  }
  const now = () => new Date().toISOString()
  /** Uploads the bytes as they are, and gives a file node with these further fields. */
  const file = async (bytes, fields) => {
    const { blob } = await call('com.atproto.repo.uploadBlob', Buffer.from(bytes))
    return { type: 'file', blob, ...fields }
  }
  /** `{ name: node or content }` → a directory node. */
  const tree = async (nodes) => {
    const resolved = Object.entries(nodes).map(async ([name, node]) => [name, node.type ? node : await file(node)])
    return directory(Object.fromEntries(await Promise.all(resolved)))
  }

  return {
    did,
    handle,
    password,
    pds,
    call,
    put,
    file,
    tree,
    /** A `Session`, for Fenlight's writer. */
    session: {
      did,
      fetchHandler: (path, init) => fetch(pds.url + path, { ...init, headers: { ...init?.headers, authorization } }),
    },
    putSite: async (site, nodes, fields) =>
      put('place.wisp.fs', site, { site, root: await tree(nodes), createdAt: now(), ...fields }),
    putSubfs: async (rkey, nodes, fields) =>
      put('place.wisp.subfs', rkey, { root: await tree(nodes), createdAt: now(), ...fields }),
    putSettings: (site, settings) => put('place.wisp.settings', site, settings),
    remove: (collection, rkey) => call('com.atproto.repo.deleteRecord', { repo: did, collection, rkey }),
    list: async (collection) =>
      (await call(`com.atproto.repo.listRecords?repo=${did}&collection=${collection}&limit=100`)).records,
    createAppPassword: async () =>
      (await call('com.atproto.server.createAppPassword', { name: randomUUID() })).password,
    changeHandle: (handle) => call('com.atproto.identity.updateHandle', { handle }),
    deactivate: () => call('com.atproto.server.deactivateAccount', {}),
    activate: () => call('com.atproto.server.activateAccount', null),
    takeDown: (applied = true) =>
      xrpc(
        pds.url,
        'com.atproto.admin.updateSubjectStatus',
        { subject: { $type: 'com.atproto.admin.defs#repoRef', did }, takedown: { applied } },
        `Basic ${btoa(`admin:${pds.adminPassword}`)}`,
      ),
  }
}
