import { randomUUID } from 'node:crypto'

/** Calls a method, by POST if there is a body: bytes as they are, anything else as JSON. */
export async function xrpc(url, method, body, authorization) {
  const binary = body instanceof Uint8Array
  const type = binary ? 'application/octet-stream' : 'application/json'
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
export async function createAccount(pds, name) {
  const password = randomUUID()
  const { did, handle, accessJwt } = await xrpc(pds.url, 'com.atproto.server.createAccount', {
    handle: `${name}.test`,
    email: `${name}@example.com`,
    password,
  })
  const authorization = `Bearer ${accessJwt}`
  const call = (method, body) => xrpc(pds.url, method, body, authorization)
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
