import { afterAll, beforeAll, expect, it } from 'vitest'
import { ServingQueries } from '../../src/catalog/sites/serving.ts'
import { compileSite } from '../../src/site/site.ts'
import { embeddedAndFolder, install } from '../publish/maintenance/installation.ts'

let stores
beforeAll(async () => {
  stores = await embeddedAndFolder()
})
afterAll(() => stores?.stop())

it('judges a deploy that was stored without a judgement, and counts it as history', async () => {
  const cdn = await install(await stores.open())
  const immutableIn = async (deploy) => {
    const site = await compileSite(await new ServingQueries(cdn.db.sql).manifest(deploy))
    return [...site.immutable].sort()
  }
  const [style, script] = ['assets/Docs-HeuDuSuH.css', 'assets/index-BxK3a9Qz.js']
  const old = await cdn.deploy('old', { [style]: 'one', [script]: 'one', 'assets/app-ui-pt-BR.js': 'one' })
  await cdn.db.sql`update deploy_files set hashed = null`
  expect(await immutableIn(old)).toEqual([style, script])

  const next = await cdn.deploy('old', { [style]: 'one', [script]: 'two' })
  expect([await immutableIn(old), await immutableIn(next)]).toEqual([[style], [style]])
})
