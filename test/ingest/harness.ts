import { expect } from 'vitest'

/** An owner's view of a server: their sites under `sites.<base>`, and their syncs. */
export function ownerOn(server, { did }) {
  const api = (method, path, body) => server.api(method, `${path}?did=${did}`, body)
  const visit = (path, options) => server.visit('sites', `/${did}/${path}`, options)
  const sync = async (site) => (await api('GET', `/sites/${site}/sync`)).json
  return {
    api,
    visit,
    sync,
    serves: (path, text) => expect.poll(async () => (await visit(path)).text).toBe(text),
    answers: (path, status) => expect.poll(async () => (await visit(path)).status).toBe(status),
    reaches: (site, status) => expect.poll(() => sync(site)).toMatchObject(status),
    deploys: async (site) => (await api('GET', `/sites/${site}/deploys`)).json.deploys,
  }
}

export const pages = (count, text = 'page') =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n}.html`, `${text} ${n}`]))
