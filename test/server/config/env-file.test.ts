import { parseEnv } from 'node:util'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { parseEnvFile } from '../../../src/server/config/env-file.ts'
import { runCli } from '../../support/fenlight.ts'
import { tempFolder } from '../../support/temp.ts'

const parse = (content) => parseEnvFile(Buffer.from(content))

it.each([
  ['plainly', 'A=1\nB="two words" # why\n'],
  ['with a BOM and CRLF', '\ufeffA=1\r\nexport B=two words\r\n'],
  ['with CR', '# why\rA=1\rB=two words\r'],
  ['in UTF-16', Buffer.from('\ufeffA=1\r\nB=two words\r\n', 'utf16le')],
  ['in big-endian UTF-16', Buffer.from('A=1\nB=two words', 'utf16le').swap16()],
  ['with a line of spaces', 'A=1\n  \t\nB=two words'],
  ['with an indented comment', "A=1\n  # it's B=2\nB=two words"],
  ['with tabs and wide spaces', '\tA\t=\t1\t\n\u00a0export  B = two words\u00a0'],
  ['with a colon', 'A: 1\nB=two words'],
  ['with a Latin-1 comment', Buffer.from('# café\nA=1\nB=two words # né', 'latin1')],
])('reads a .env saved %s', (_, content) => {
  expect(parse(content)).toEqual({ variables: { A: '1', B: 'two words' }, warnings: [] })
})

it.each([
  ['', ''],
  ['# why', ''],
  ['"a#b" # "why"', 'a#b'],
  ['"a\\nb"', 'a\nb'],
  ["'a\\nb'", 'a\\nb'],
  ['`a"b`', 'a"b'],
  ['" a\r\n  # b=c "', ' a\n  # b=c '],
  ['"C:\\data\\"', 'C:\\data\\'],
  ['"a\\"b"', 'a"b'],
  ["it's=$B", "it's=$B"],
])('reads the value %j as %j', (text, A) => {
  expect(parse(`A=${text}\nB="2"`)).toEqual({ variables: { A, B: '2' }, warnings: [] })
})

it.each(['s3cret', '=s3cret', 'set A=s3cret', 'A="s3cret', 'A="s3"cret', 'A=“s3cret”', 'A=s3\0cret'])(
  'reports %j by its number alone, and reads on',
  (line) => {
    const { variables, warnings } = parse(`M="x\ny"\n${line}\nB="2"`)
    expect(variables).toEqual({ M: 'x\ny', B: '2' })
    expect(warnings).toEqual([{ file: '.env', line: 3, message: expect.not.stringMatching(/s3|cret/) }])
  },
)

it('warns of a value that a # cuts short', () => {
  expect(parse('A=s3#cret')).toMatchObject({ variables: { A: 's3' }, warnings: [{ line: 1 }] })
})

it("agrees with Node's parser on well-formed files", () => {
  const quoted = fc.tuple(fc.constantFrom('"', "'", '`'), fc.stringMatching(/^[\w #=$\n]*$/))
  const value = fc.oneof(
    fc.stringMatching(/^[\w:/=$-]+$/),
    quoted.map(([quote, text]) => quote + text + quote),
  )
  const line = fc.tuple(fc.stringMatching(/^[A-Z]+$/), value).map((pair) => pair.join('='))
  const agrees = (lines) => {
    expect(parse(lines.join('\n'))).toEqual({ variables: { ...parseEnv(lines.join('\n')) }, warnings: [] })
  }
  fc.assert(fc.property(fc.array(line), agrees), { seed: 8, numRuns: 300 })
})

it('warns on standard error, and lets the command run', async () => {
  const cwd = tempFolder({ '.env': 'A=1\noops\n', 'index.html': 'x' })
  expect(await runCli(['check'], { cwd })).toMatchObject({ code: 0, stderr: expect.stringMatching(/^\.env:2: warn/) })
})
