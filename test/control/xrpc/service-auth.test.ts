import { P256Keypair, Secp256k1Keypair } from '@atproto/crypto'
import { describe, expect, it } from 'vitest'
import { ServiceAuth } from '../../../src/control/xrpc/service-auth.ts'
import { FailureLimit } from '../../../src/net/failure-limit.ts'
import { signJwt } from '../../support/atproto-jwt.ts'

const claims = { iss: 'did:web:alice.test', aud: 'did:web:host.test', lxm: 'a.b.c' }

function verify(token, current, cached = current) {
  const identities = { resolve: async (_, { fresh }) => ({ signingKey: (fresh ? current : cached).did() }) }
  const options = { audiences: [claims.aud], identities, admission: { check() {} }, failures: new FailureLimit() }
  return new ServiceAuth(options).verify(token, claims.lxm, '127.0.0.1')
}

describe.each([Secp256k1Keypair, P256Keypair])('a service token signed by a $name', async (Keypair) => {
  const [key, other] = [await Keypair.create(), await Keypair.create()]

  it('is taken, also just after the key was rotated', async () => {
    const token = await signJwt(key, claims)
    expect(await verify(token, key)).toBe(claims.iss)
    expect(await verify(token, key, other)).toBe(claims.iss)
    await expect(verify(token, other)).rejects.toThrow('signed with the key')
  })

  it.each([
    { typ: 'at+jwt' },
    { typ: 'refresh+jwt' },
    { typ: 'dpop+jwt' },
    { alg: 'none' },
    { alg: 'HS256' },
    { alg: '' },
  ])('is refused with the header %j', async (header) => {
    await expect(verify(await signJwt(key, claims, header), key)).rejects.toThrow('signed with the key')
  })

  it('is refused with any part changed, or with an expiry that is not a number', async () => {
    const [header, payload, signature] = (await signJwt(key, claims)).split('.')
    const [, otherPayload] = (await signJwt(key, { ...claims, more: 1 })).split('.')
    for (const parts of [
      ['junk', payload, signature],
      [header, otherPayload, signature],
      [header, payload, ''],
    ])
      await expect(verify(parts.join('.'), key)).rejects.toThrow('signed with the key')
    const exp = String(Math.floor(Date.now() / 1000) + 60)
    await expect(verify(await signJwt(key, { ...claims, exp }), key)).rejects.toThrow('expired')
  })
})
