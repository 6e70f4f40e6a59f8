import { buildApp } from '../services/node_modules/fauxqs/dist/app.js'

/** An S3 server in this process, on loopback, with one empty bucket. It takes at most 11 MiB in one request. */
export async function startS3() {
  // Without keys, the SDK would otherwise ask the cloud's metadata address for some.
  process.env.AWS_EC2_METADATA_DISABLED = 'true'
  const app = buildApp({ logger: false })
  const endpoint = await app.listen({ port: 0, host: '127.0.0.1' })
  const bucket = 'fenlight'
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test-secret' }
  const created = await app.inject({ method: 'PUT', url: `/${bucket}` })
  if (created.statusCode !== 200) throw new Error(`The test bucket was not created: ${created.body}`)
  return {
    endpoint,
    port: app.server.address().port,
    bucket,
    credentials,
    env: {
      S3_BUCKET: bucket,
      S3_REGION: 'us-east-1',
      S3_ENDPOINT: endpoint,
      S3_FORCE_PATH_STYLE: 'true',
      S3_ACCESS_KEY_ID: credentials.accessKeyId,
      S3_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    /** The HTTP server, for tests that watch requests. */
    server: app.server,
    stop: () => app.close(),
  }
}
