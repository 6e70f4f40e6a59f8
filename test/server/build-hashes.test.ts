import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { startFenlight } from '../support/fenlight.ts'

describe('build hashes', () => {
  const NAME = 'assets/main.3f2a9c1b.js'
  let cdn
  beforeAll(async () => {
    cdn = await startFenlight({ env: { KEEP_DEPLOYS: '2' } })
  })
  afterAll(() => cdn?.stop())

  const deploy = (site, files, query) => cdn.deploy(site, { 'index.html': 'home', ...files }, query)
  /** A file's content, and whether it may be cached for good. */
  async function get(site, path = NAME) {
    const { status, text, headers } = await cdn.visit(site, `/${path}`)
    return status === 200 ? [text, headers['cache-control'].includes('immutable')] : status
  }

  it('are judged by the whole folder, and outlast a deploy with that judgement', async () => {
    const built = [
      'assets/index-BxK3a9Qz.js',
      'assets/Docs-HeuDuSuH.css',
      'assets/hero-CTI4B8U4.png',
      '_nuxt/CQMkwtbH.js',
    ]
    const photo = 'photos/v-dQw4w9Wg.jpg'
    await deploy('vite', Object.fromEntries([...built, photo].map((path) => [path, 'one'])))
    // Nobody has visited, so the edge looks up each old file alone.
    await deploy('vite', {})
    for (const path of built) expect(await get('vite', path), path).toEqual(['one', true])
    expect(await get('vite', photo)).toBe(404)
  })

  it('stay pinned while their content stays, whatever other sites hold', async () => {
    await deploy('other', { [NAME]: 'other' })
    for (const page of ['1', '2']) await deploy('steady', { [NAME]: 'one', 'index.html': page })
    expect(await get('steady')).toEqual(['one', true])
  })

  it('are not pinned once the name has held other content, even when that deploy is gone', async () => {
    await deploy('reused', { [NAME]: 'one' })
    for (const page of ['1', '2', '3', '4']) {
      await deploy('reused', { [NAME]: 'two', 'app.9b1c7e2d.js': 'same', 'index.html': page })
      expect(await get('reused')).toEqual(['two', false])
    }
    expect(await get('reused', 'app.9b1c7e2d.js')).toEqual(['same', true])
  })

  it('are compared past a deploy that lacks the name', async () => {
    for (const files of [{ [NAME]: 'one' }, {}, { [NAME]: 'two' }]) await deploy('gap', files)
    expect(await get('gap')).toEqual(['two', false])
  })

  it('are not pinned again by a rollback', async () => {
    await deploy('back', { [NAME]: 'one' })
    expect(await get('back')).toEqual(['one', true])
    await deploy('back', { [NAME]: 'two' })
    expect(await get('back')).toEqual(['two', false])
    await cdn.api('POST', '/sites/back/rollback')
    expect(await get('back')).toEqual(['one', false])
  })

  it('are judged in a preview too', async () => {
    await deploy('draft', { [NAME]: 'one' })
    const preview = await deploy('draft', { [NAME]: 'two', 'app.9b1c7e2d.js': 'new' }, '?preview')
    expect(await get(`${preview.deploy}--draft`, 'app.9b1c7e2d.js')).toEqual(['new', true])
    await cdn.api('POST', '/sites/draft/promote')
    expect(await get('draft')).toEqual(['two', false])
  })
})
