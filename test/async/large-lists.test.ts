import { expect, it } from 'vitest'
import { sortInTurns, stringifyInTurns } from '../../src/async/large-lists.ts'

const items = Array.from({ length: 9001 }, (_, index) => `"${(index * 7919) % 5000}`)

it.each([0, 1, 2001, 9001])('sorts and stringifies %i items as the built-ins do', async (count) => {
  const list = items.slice(0, count)
  const object = { version: 1, list, absent: undefined, nested: { list: [null] } }
  expect(await sortInTurns(list)).toEqual(list.toSorted())
  expect(await stringifyInTurns(object)).toBe(JSON.stringify(object))
})
