import { FULL_BYTES } from '../../publish/receive/disk-guard.ts'
import { type Config, parseConfig, type Role } from '../../server/config/config.ts'
import { ConfigError, type Environment } from '../../server/config/variables.ts'
import { checkBaseHost, isLocalHost } from './base-host.ts'
import { about, type Diagnosis } from './diagnosis.ts'
import { checkFolder } from './folders.ts'
import { checkPostgres } from './postgres.ts'
import { checkRedis } from './redis.ts'
import { checkStorage } from './storage.ts'

const MIN_TOKEN_LENGTH = 20

const say = about('Configuration')

/** Settings that are valid, but probably a mistake. */
function checkSettings({ adminToken, baseHost }: Config, env: Environment): Diagnosis[] {
  const doubts: Diagnosis[] = []
  if (adminToken && adminToken.length < MIN_TOKEN_LENGTH) {
    doubts.push(say.warning('ADMIN_TOKEN is short enough to guess', 'Make one with: openssl rand -hex 32'))
  }
  if (!isLocalHost(baseHost) && !env.TRUSTED_PROXIES?.trim()) {
    const message = 'No proxy is trusted, so behind one all visitors share an address and a rate limit'
    doubts.push(say.warning(message, "Set TRUSTED_PROXIES to the proxy's address, or to loopback or private."))
  }
  return [say.ok(`Valid; sites are served at <name>.${baseHost}`), ...doubts]
}

/** Checks all that a server with these variables would need. Its writes are undone, so it is safe beside one. */
export async function examine(env: Environment, role?: Role): Promise<Diagnosis[]> {
  let config: Config
  try {
    config = parseConfig(env, role)
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error
    return error.problems.map((problem) =>
      say.error(problem, 'Correct it in the environment or .env, and run this again.'),
    )
  }
  const diagnoses = await Promise.all([
    checkSettings(config, env),
    checkPostgres(config),
    checkRedis(config),
    checkStorage(config),
    checkFolder('DATA_DIR', config.dataDir, config.role === 'edge' ? 0 : FULL_BYTES),
    checkFolder('CACHE_DIR', config.cache.dir),
    checkBaseHost(config),
  ])
  return diagnoses.flat()
}
