import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import type { Logins } from './manifest.ts'

function digestOf(salt: string, login: string): Buffer {
  return createHash('sha256').update(salt).update(login.normalize('NFC')).digest()
}

export function isLogin(word: string): boolean {
  return /^[^:]*:./.test(word)
}

/** Turns each `user:password` into a form that can be stored. */
export function hashLogins(logins: readonly string[]): Logins {
  const salt = randomBytes(12).toString('base64url')
  return { salt, digests: logins.map((login) => digestOf(salt, login).toString('base64url')) }
}

/** Whether an `Authorization` header holds one of the logins. It compares in constant time. */
export function isValidLogin({ salt, digests }: Logins, authorization: string | undefined): boolean {
  const encoded = /^basic +([a-z\d+/]+=*) *$/i.exec(authorization ?? '')?.[1]
  if (encoded === undefined) return false
  const offered = digestOf(salt, Buffer.from(encoded, 'base64').toString())
  return digests.filter((digest) => timingSafeEqual(offered, Buffer.from(digest, 'base64url'))).length > 0
}
