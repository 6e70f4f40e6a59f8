import fc from 'fast-check'
import { expect, it } from 'vitest'
import { findPathConflict, quoted, sitePath } from '../../../src/publish/files/file-path.ts'

it.each([
  ['./a//b/./c.html', 'a/b/c.html'],
  ['.\\css\\site.css', 'css/site.css'],
  ['cafe\u0301', 'café'],
  ['..a/b../...', '..a/b../...'],
  ['w:Main.html', 'w:Main.html'],
])('spells %s as %s', (raw, path) => {
  expect(sitePath(raw)).toBe(path)
})

it.each([
  ['a\\..\\b', '".."'],
  ['..', '".."'],
  ['/a', 'absolute'],
  ['\\\\server\\a', 'absolute'],
  ['c:\\a', 'absolute'],
  ['./', 'not the name of a file'],
  ['a\0b', 'NUL'],
  ['a\ud800', 'not valid Unicode'],
  ['é'.repeat(513), '1024 bytes'],
])('refuses %j', (raw, problem) => {
  expect(() => sitePath(raw)).toThrow(problem)
})

it('finds a clash exactly when a file is also a folder', () => {
  const path = fc
    .array(fc.constantFrom('a', 'a.b', 'a-', 'b'), { minLength: 1, maxLength: 3 })
    .map((names) => names.join('/'))
  const property = fc.asyncProperty(fc.array(path, { maxLength: 6 }), async (paths) => {
    expect((await findPathConflict(paths)) !== undefined).toBe(
      paths.some((a) => paths.some((b) => b.startsWith(`${a}/`))),
    )
  })
  return fc.assert(property, { seed: 7, numRuns: 500 })
})

it('quotes a name so that a terminal shows it and does not obey it', () => {
  expect(quoted('a\x1b[2J\n')).toBe('"a\\u001b[2J\\u000a"')
})
