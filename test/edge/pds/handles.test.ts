import { afterEach, beforeEach, expect, it, vi } from 'vitest'
import { Unavailable } from '../../../src/async/unavailable.ts'
import { Handles } from '../../../src/edge/pds/handles.ts'

const ALICE = 'did:example:alice'
const MINUTE = 60_000

beforeEach(() => vi.useFakeTimers())
afterEach(() => vi.useRealTimers())

function setUp() {
  const network = { resolve: vi.fn(async () => ALICE), claimedBy: vi.fn(async () => 'alice.test') }
  const snapshots = { has: () => false, load: async () => undefined, save: () => {} }
  return { ...network, handles: new Handles({ ...network, snapshots: Promise.resolve(snapshots) }) }
}

it('answers at once when a handle has aged, and takes the news when it comes', async () => {
  const { handles, resolve } = setUp()
  const first = await handles.didOf('alice.test')
  await vi.advanceTimersByTimeAsync(6 * MINUTE)
  expect(first.validity.stale).toBe(true)

  resolve.mockReturnValue(new Promise((answer) => setTimeout(answer, 1000, null)))
  const second = await handles.didOf('alice.test')
  expect(second).toEqual({ value: ALICE, validity: { stale: false } })
  await vi.advanceTimersByTimeAsync(1000)
  expect(second.validity.stale).toBe(true)
  expect((await handles.didOf('alice.test')).value).toBeNull()
})

it('keeps a handle for as long as the network is unavailable', async () => {
  const { handles, resolve, claimedBy } = setUp()
  await handles.didOf('alice.test')
  resolve.mockRejectedValue(new Error('unavailable'))
  claimedBy.mockRejectedValue(new Error('unavailable'))
  handles.changed(ALICE)
  await vi.advanceTimersByTimeAsync(48 * 60 * MINUTE)
  await handles.didOf('alice.test')
  await vi.advanceTimersByTimeAsync(0)
  expect((await handles.didOf('alice.test')).value).toBe(ALICE)
  await expect(handles.didOf('bob.test')).rejects.toThrow(Unavailable)
})

it.each([
  ['drops at once a handle that its DID has given up', 'new.test', 0, null],
  ['keeps a handle that its DID still claims', 'alice.test', 23, ALICE],
  ['drops even a claimed handle after a day', 'alice.test', 25, null],
])('while a domain gives no answer, %s', async (_, claim, hours, expected) => {
  const { handles, resolve, claimedBy } = setUp()
  await handles.didOf('alice.test')
  resolve.mockRejectedValue(new Error('no answer'))
  claimedBy.mockResolvedValue(claim)
  handles.changed(ALICE)
  await vi.advanceTimersByTimeAsync(hours * 60 * MINUTE)
  await handles.didOf('alice.test')
  await vi.advanceTimersByTimeAsync(0)
  expect((await handles.didOf('alice.test')).value).toBe(expected)
})

it('bounds the lookups that made-up handles cause, without harm to known ones', async () => {
  const { handles, resolve } = setUp()
  await handles.didOf('alice.test')
  resolve.mockResolvedValue(null)
  await Promise.allSettled(Array.from({ length: 1000 }, (_, n) => handles.didOf(`${n}.test`)))
  expect(resolve).toHaveBeenCalledTimes(200)
  expect((await handles.didOf('alice.test')).value).toBe(ALICE)
})
