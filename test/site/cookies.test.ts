import { expect, it } from 'vitest'
import { readCookies } from '../../src/site/cookies.ts'

it.each([
  ['a=1; a=2', 'a', '1'],
  ['x=1;  a = "one" ', 'a', 'one'],
  ['flag; a=', 'a', ''],
  ['flag; a=', 'flag', undefined],
  ['a=%41', 'a', '%41'],
  ['a={"json":"é"}', 'a', '{"json":"é"}'],
  ['a=1', 'constructor', undefined],
  ['__proto__=1', '__proto__', '1'],
  [undefined, 'a', undefined],
])('reads from %j the cookie %s as %j', (header, name, value) => expect(readCookies(header)[name]).toBe(value))
