import { expect, it } from 'vitest'
import { Gate } from '../../src/async/gate.ts'

it('lets waiters in by order, and passes over one that gave up', async () => {
  const gate = new Gate(1)
  const [patient, impatient] = [new AbortController(), new AbortController()]
  const inside = []
  const enter = (name, { signal }) => gate.enter(signal).then(() => inside.push(name))
  await enter('first', patient)
  const [second, third, fourth] = [enter('second', impatient), enter('third', patient), enter('fourth', patient)]
  impatient.abort(new Error('gave up'))
  await expect(second).rejects.toThrow('gave up')
  gate.leave()
  await third
  expect(inside).toEqual(['first', 'third'])
  gate.leave()
  await fourth
  gate.leave()
  await enter('fifth', patient)
  expect(inside).toEqual(['first', 'third', 'fourth', 'fifth'])
})
