const encode = (json) => Buffer.from(JSON.stringify(json)).toString('base64url')

/** A service token that lasts a minute, unless `claims` or `header` say otherwise. */
export async function signJwt(keypair, claims, header) {
  const exp = Math.floor(Date.now() / 1000) + 60
  const signed = `${encode({ typ: 'JWT', alg: keypair.jwtAlg, ...header })}.${encode({ exp, ...claims })}`
  return `${signed}.${Buffer.from(await keypair.sign(Buffer.from(signed))).toString('base64url')}`
}
