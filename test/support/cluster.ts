import { startFenlight } from './fenlight.ts'
import { startPostgres } from './postgres.ts'
import { startRedis } from './redis.ts'
import { startRelay } from './relay.ts'
import { startS3 } from './s3.ts'

/**
 * Control and some edges as separate processes, on real Postgres, Redis and S3. Each service is reached through a
 * relay in `links`. `edgeLinks.postgres` is the edges' own way to Postgres, so that they alone can be cut off.
 */
export async function startCluster({ edges: edgeCount = 2, env: extra = {} } = {}) {
  const [postgres, redis, s3] = await Promise.all([startPostgres(), startRedis(), startS3()])
  const links = {
    postgres: await startRelay(postgres.port),
    redis: await startRelay(redis.port),
    s3: await startRelay(s3.port),
  }
  const edgeLinks = { postgres: await startRelay(links.postgres.port) }
  const databaseUrl = await postgres.createDatabase()
  const through = (link) => databaseUrl.replace(`:${postgres.port}/`, `:${link.port}/`)
  const env = {
    ...s3.env,
    S3_ENDPOINT: `http://127.0.0.1:${links.s3.port}`,
    DATABASE_URL: through(links.postgres),
    REDIS_URL: `redis://127.0.0.1:${links.redis.port}`,
    ...extra,
  }

  const processes = []
  async function start(role, own = {}, options = {}) {
    const way = role === 'edge' ? { DATABASE_URL: through(edgeLinks.postgres) } : {}
    const started = await startFenlight({ role, env: { ...env, ...way, ...own }, ...options })
    processes.push(started)
    return started
  }
  // All at once, on an empty database: they race to migrate it.
  const [control, ...edges] = await Promise.all([
    start('control'),
    ...Array.from({ length: edgeCount }, () => start('edge')),
  ])

  return {
    control,
    edges,
    postgres,
    redis,
    s3,
    links,
    edgeLinks,
    /** Not through a relay. */
    databaseUrl,
    /** Starts one more process. */
    start,
    async stop() {
      await Promise.all(processes.map((each) => each.stop('SIGKILL')))
      await Promise.all([...Object.values(links), edgeLinks.postgres].map((link) => link.stop()))
      await Promise.all([postgres.stop(), redis.stop(), s3.stop()])
    },
  }
}
