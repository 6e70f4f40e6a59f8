import { errors, jwtVerify } from 'jose'
import { readCookies } from './cookies.ts'

interface Claims {
  app_metadata?: { roles?: unknown; authorization?: { roles?: unknown } | null } | null
}

/** The roles in the `nf_jwt` cookie. None, unless it is signed with HS256 and `secret`, and has a future `exp`. */
export async function rolesOf(cookieHeader: string | undefined, secret: string | null): Promise<string[]> {
  const token = readCookies(cookieHeader).nf_jwt
  if (!token || !secret) return []
  try {
    const { payload } = await jwtVerify<Claims>(token, Buffer.from(secret), {
      algorithms: ['HS256'],
      requiredClaims: ['exp'],
    })
    return [payload.app_metadata?.roles, payload.app_metadata?.authorization?.roles]
      .flat()
      .filter((role): role is string => typeof role === 'string' && role !== '')
  } catch (error) {
    if (error instanceof errors.JOSEError) return []
    throw error
  }
}
