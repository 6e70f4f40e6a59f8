import type { OAuthClientMetadataInput } from '@atproto/oauth-client-node'
import { SITE_SCOPE } from '../../../atproto/oauth.ts'
import { type Instance, isLoopback } from '../instance.ts'

/** This server's OAuth client metadata, which a PDS reads at sign-in. */
export function clientMetadata({ name, url }: Pick<Instance, 'name' | 'url'>): OAuthClientMetadataInput {
  const common = {
    client_name: name,
    scope: SITE_SCOPE,
    response_types: ['code'],
    grant_types: ['authorization_code', 'refresh_token'],
    dpop_bound_access_tokens: true,
  } satisfies Partial<OAuthClientMetadataInput>

  if (url.protocol === 'http:' && isLoopback(url.hostname)) {
    // A PDS can't fetch metadata from loopback, so the client ID carries it. The callback must use an IP address.
    const callback = `http://127.0.0.1:${url.port || 80}/oauth/callback`
    return {
      ...common,
      client_id: `http://localhost?${new URLSearchParams({ redirect_uri: callback, scope: SITE_SCOPE })}`,
      redirect_uris: [callback],
      application_type: 'native',
      token_endpoint_auth_method: 'none',
    }
  }
  return {
    ...common,
    client_id: `${url.origin}/oauth-client-metadata.json`,
    client_uri: url.origin,
    logo_uri: `${url.origin}/assets/lantern.svg`,
    redirect_uris: [`${url.origin}/oauth/callback`],
    application_type: 'web',
    token_endpoint_auth_method: 'private_key_jwt',
    token_endpoint_auth_signing_alg: 'ES256',
    jwks_uri: `${url.origin}/jwks.json`,
  }
}
