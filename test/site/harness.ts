import { createHash } from 'node:crypto'
import { contentTypeOf } from '../../src/site/content-type.ts'
import { decide } from '../../src/site/decide.ts'
import { inspectSite } from '../../src/site/inspect.ts'
import { DIRECT_LIMITS } from '../../src/site/limits.ts'
import { compileSite } from '../../src/site/site.ts'

export const visitOf = (target, { headers = {}, ...rest } = {}) => ({
  method: 'GET',
  target,
  host: 'site.test',
  scheme: 'https',
  prefix: '',
  roles: [],
  header: (name) => headers[name],
  ...rest,
})

export const basic = (login) => ({ headers: { authorization: `Basic ${Buffer.from(login).toString('base64')}` } })

/** Empty files with these names. */
export const named = (...paths) => Object.fromEntries(paths.map((path) => [path, '']))

/** Inspects and compiles a site, passing its rules through JSON as storing them does. */
export async function build(contents, settings = {}, limits = DIRECT_LIMITS) {
  const bytes = new Map(Object.entries(contents).map(([path, content]) => [path, Buffer.from(content)]))
  const { rules, findings, encodings } = await inspectSite({
    paths: new Set(bytes.keys()),
    read: async (path) => bytes.get(path),
    sizeOf: (path) => bytes.get(path).length,
    settings,
    limits,
  })
  const files = new Map()
  for (const [path, content] of bytes) {
    const hash = createHash('sha256').update(content).digest('hex')
    files.set(path, { hash, size: content.length, type: contentTypeOf(path, 'utf8') })
  }
  const site = await compileSite({ files, rules: JSON.parse(JSON.stringify(rules)), settings })
  const get = (target, options = {}) => decide(site, visitOf(target, options), options.others)
  /** The decision in short: `200 index.html`, `301 /new`, `404`, `proxy https://…`. */
  const answer = (target, options) => {
    const { kind, status, path, url, headers } = get(target, options)
    return kind === 'proxy' ? `proxy ${url}` : [status, path ?? headers.location].filter(Boolean).join(' ')
  }
  // Most sites in these tests have no home page.
  const homePage = findings.find(({ file }) => file === 'index.html')
  return { site, rules, encodings, findings: findings.filter((each) => each !== homePage), homePage, get, answer }
}
