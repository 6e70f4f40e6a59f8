import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { condaProgram, lacks } from '../../support/binaries.ts'
import { ROOT } from '../../support/fenlight.ts'
import { launch } from '../../support/process.ts'

const [, major] = /^FROM node:(\d+)\./m.exec(readFileSync(join(ROOT, 'Dockerfile'), 'utf8'))
const node = condaProgram('node')
const run = (...args) => launch(node, args, { cwd: ROOT, env: { PATH: process.env.PATH } }).exited

it.skipIf(lacks({ [node]: `nodejs=${major}` }))(`passes Head's tests on the image's Node ${major}`, async () => {
  expect((await run('--version')).stdout).toMatch(new RegExp(`^v${major}\\.`))
  const { code, stdout } = await run(
    'node_modules/vitest/vitest.mjs',
    'run',
    'test/edge/send/head.test.ts',
    '--reporter=json',
  )
  expect(JSON.parse(stdout)).toMatchObject({ success: true, numFailedTests: 0, numPendingTests: 0 })
  expect(code).toBe(0)
})
