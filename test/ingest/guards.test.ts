import { afterAll, expect, it } from 'vitest'
import { startNetwork } from '../support/atproto.ts'
import { startFenlight } from '../support/fenlight.ts'
import { ownerOn } from './harness.ts'

const network = await startNetwork()
const server = await startFenlight({ env: network.env })
afterAll(() => server.stop().then(network.stop))

it('shuts the pages of a misspelt guard from a PDS, and refuses one with no path', async () => {
  const account = await network.createAccount('guards')
  const owner = ownerOn(server, account)
  async function sync(_headers) {
    await account.putSite('site', { 'plan.html': 'secret', _headers })
    await owner.api('POST', '/sites/site/sync')
  }
  await sync('/plan\n  BasicAuth: ann:sesame')
  await owner.reaches('site', { state: 'done' })
  await owner.answers('site/plan', 401)
  expect((await owner.deploys('site'))[0].warnings).toMatchObject([{ file: '_headers' }, { file: 'index.html' }])

  await sync('Basic-Auth: ann:sesame\n/plan')
  await owner.reaches('site', { state: 'failed', reason: expect.stringMatching(/^_headers:1: .*no path/) })
  await owner.answers('site/plan', 401)
})
