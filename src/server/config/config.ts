import { join, resolve } from 'node:path'
import { type AllowList, parseAllowList } from '../../net/address-guard.ts'
import { TrustedProxies } from '../../net/forwarded.ts'
import { DEFAULT_MAX_CONNECTIONS } from '../../net/listener.ts'
import { DIRECT_LIMITS, type Limits, OWNER_LIMITS, type OwnerLimits } from '../../site/limits.ts'
import type { Source } from '../../site/sources.ts'
import { SOURCES } from '../../site/sources.ts'
import type { CacheOptions } from '../../storage/cache.ts'
import { DEFAULT_PLACEMENT } from '../../storage/placement.ts'
import * as is from './values.ts'
import { type Environment, Variables } from './variables.ts'

export type Role = 'edge' | 'control' | 'ingest'

const MiB = 1024 ** 2
const GiB = 1024 ** 3

export interface S3Config {
  readonly bucket: string
  readonly region?: string
  readonly endpoint?: string
  readonly forcePathStyle?: boolean
  readonly prefix?: string
  readonly credentials?: { readonly accessKeyId: string; readonly secretAccessKey: string }
  readonly createBucket: boolean
}

export interface CacheConfig extends Required<Pick<CacheOptions, 'hot' | 'warm' | 'placement'>> {
  readonly dir: string
  /** How many files to move from warm to hot at the start. */
  readonly bootstrapCount: number
  /** How much of a new deploy an edge may fetch before visitors ask for it. */
  readonly prewarmBytes: number
}

export interface AtprotoConfig {
  readonly firehose?: { readonly kind: 'jetstream' | 'subscribeRepos'; readonly url: string }
  readonly concurrency: number
  readonly plcUrl?: string
  readonly handleResolverUrl?: string
  /** Undefined for anyone. */
  readonly allowedDids?: readonly string[]
  readonly cacheOnly: boolean
  /** Without a firehose: how long a visited site goes before its PDS is asked again. */
  readonly recheckMs: number
  /** Who is asked for the repositories that hold sites, if not the firehose's own host. */
  readonly backfillUrl?: string
  /** The audience of XRPC tokens, if not `did:web:<base host>`. */
  readonly serviceDid?: string
}

export interface Config {
  /** Undefined when all run in one process. */
  readonly role: Role | undefined
  /** Edge processes. */
  readonly workers: number
  /** Whether ingest syncs every existing site, as `--backfill` asks. `--backfill-all` gives `all`. */
  readonly backfill?: boolean | 'all'
  readonly host: string
  readonly ports: Readonly<Record<Role, number>>
  readonly baseHost: string
  /** Public URLs, where they were given. */
  readonly controlUrl?: URL
  readonly edgeUrl?: URL
  readonly clientName: string
  readonly dataDir: string
  readonly adminToken?: string
  readonly metricsToken?: string
  readonly databaseUrl?: string
  readonly redisUrl?: string
  readonly s3?: S3Config
  readonly cache: CacheConfig
  readonly limits: Readonly<Record<Source, Limits>>
  readonly keepDeploys: number
  readonly ownerQuotaBytes: number
  readonly ownerLimits: OwnerLimits
  /** 0 turns the schedule off. */
  readonly gcIntervalMs: number
  readonly dns: { readonly servers?: readonly string[]; readonly intervalMs: number; readonly graceMs: number }
  readonly atproto: AtprotoConfig
  readonly outboundAllow: AllowList
  readonly trustedProxies: TrustedProxies
  /** On each port of each process. */
  readonly maxConnections: number
  readonly timeouts: Readonly<Record<'headersMs' | 'idleMs' | 'shutdownDelayMs' | 'shutdownMs', number>>
  readonly logLevel: string
  readonly traceRequests: boolean
}

export const runs = (config: Config, role: Role): boolean => (config.role ?? role) === role

export const hasWorkers = (config: Config): boolean => config.workers > 1 && runs(config, 'edge')

function readPorts(vars: Variables, role: Role | undefined): Config['ports'] {
  const [main, control] = [vars.get('PORT', is.port), vars.get('PORT_CONTROL', is.port)]
  const ingest = vars.get('HEALTH_PORT', is.port) ?? 3002
  if (role === 'control') return { edge: 3001, control: main ?? control ?? 8000, ingest }
  const ports = { edge: main ?? 3001, control: control ?? 8000, ingest }
  if (!role && ports.edge !== 0 && ports.edge === ports.control)
    vars.reject(`PORT and PORT_CONTROL are both ${ports.edge}`)
  return ports
}

function readS3(vars: Variables): S3Config | undefined {
  const bucket = vars.get('S3_BUCKET', is.text)
  const endpoint = vars.get('S3_ENDPOINT', is.httpUrl)
  const accessKeyId = vars.get('S3_ACCESS_KEY_ID', is.text)
  const secretAccessKey = vars.get('S3_SECRET_ACCESS_KEY', is.text)
  const rest = {
    region: vars.get('S3_REGION', is.text),
    forcePathStyle: vars.get('S3_FORCE_PATH_STYLE', is.flag),
    prefix: vars.get('S3_PREFIX', is.text),
    createBucket: vars.get('S3_CREATE_BUCKET', is.flag) ?? false,
  }
  if (!accessKeyId !== !secretAccessKey) vars.reject('S3_ACCESS_KEY_ID and S3_SECRET_ACCESS_KEY: set both or neither')
  if (endpoint && !bucket) vars.reject('S3_BUCKET: needed, as S3_ENDPOINT is set')
  const credentials = accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined
  return bucket ? { bucket, endpoint, credentials, ...rest } : undefined
}

/** The hot tier is smaller by default beside the embedded database, which needs much of a small machine's memory. */
function readCache(vars: Variables, dataDir: string, isEmbedded: boolean): CacheConfig {
  const dir = resolve(vars.get('CACHE_DIR', is.text) ?? join(dataDir, 'cache'))
  const bootstrapLimit = vars.get('BOOTSTRAP_HOT_LIMIT', is.wholeNumber(0)) ?? 100
  return {
    dir,
    hot: {
      maxBytes: vars.get('HOT_CACHE_SIZE', is.size) ?? (isEmbedded ? 48 : 100) * MiB,
      maxCount: vars.get('HOT_CACHE_COUNT', is.wholeNumber(0)) ?? 50_000,
      ttlMs: vars.get('HOT_CACHE_TTL', is.seconds) || undefined,
    },
    warm: {
      dir,
      maxBytes: vars.get('WARM_CACHE_SIZE', is.size) ?? 10 * GiB,
      policy: vars.get('WARM_EVICTION_POLICY', is.oneOf('lru', 'fifo', 'size')) ?? 'lru',
    },
    placement: [...(vars.get('CACHE_PLACEMENT', is.placement) ?? []), ...DEFAULT_PLACEMENT],
    bootstrapCount: vars.get('BOOTSTRAP_HOT_ON_STARTUP', is.flag) ? bootstrapLimit : 0,
    prewarmBytes: vars.get('PREWARM_SIZE', is.size) ?? 64 * MiB,
  }
}

function readLimits(vars: Variables): Config['limits'] {
  const rules = {
    ruleFileBytes: vars.get('MAX_RULE_FILE_SIZE', is.size) ?? DIRECT_LIMITS.ruleFileBytes,
    rules: vars.get('MAX_RULES', is.wholeNumber(1)) ?? DIRECT_LIMITS.rules,
  }
  const read = (prefix: string, defaults: Limits): Limits => ({
    files: vars.get(`${prefix}MAX_FILES`, is.wholeNumber(1)) ?? defaults.files,
    fileBytes: vars.get(`${prefix}MAX_FILE_SIZE`, is.size) ?? defaults.fileBytes,
    siteBytes: vars.get(`${prefix}MAX_SITE_SIZE`, is.size) ?? defaults.siteBytes,
    ...rules,
  })
  const limits = Object.entries(SOURCES).map(([name, source]) => [
    name,
    read(source.limitsPrefix, source.defaultLimits),
  ])
  return Object.fromEntries(limits)
}

function readOwnerLimits(vars: Variables): OwnerLimits {
  return {
    sites: vars.get('OWNER_MAX_SITES', is.wholeNumber(1)) ?? OWNER_LIMITS.sites,
    paths: vars.get('OWNER_MAX_PATHS', is.wholeNumber(1)) ?? OWNER_LIMITS.paths,
    metadataBytes: vars.get('OWNER_MAX_METADATA_SIZE', is.size) ?? OWNER_LIMITS.metadataBytes,
  }
}

function readAtproto(vars: Variables): AtprotoConfig {
  const stream = is.url('wss', 'ws', 'https', 'http')
  const [jetstream, relay] = [vars.get('FIREHOSE_URL', stream), vars.get('FIREHOSE_SERVICE', stream)]
  if (jetstream && relay) vars.reject('FIREHOSE_URL and FIREHOSE_SERVICE: set one of them, not both')
  const url = jetstream ?? relay
  return {
    firehose: url ? { kind: jetstream ? 'jetstream' : 'subscribeRepos', url } : undefined,
    concurrency: vars.get(['FIREHOSE_MAX_CONCURRENCY', 'FIREHOSE_CONCURRENCY'], is.wholeNumber(1, 100)) ?? 5,
    plcUrl: vars.get('PLC_URL', is.httpUrl),
    handleResolverUrl: vars.get('HANDLE_RESOLVER_URL', is.httpUrl),
    allowedDids: vars.get('ALLOWED_DIDS', is.listOf(is.did)),
    cacheOnly: vars.get('CACHE_ONLY', is.flag) ?? false,
    recheckMs: vars.get('RECHECK_INTERVAL', is.seconds) ?? 300_000,
    backfillUrl: vars.get('BACKFILL_URL', is.httpUrl),
    serviceDid: vars.get('SERVICE_DID', is.did),
  }
}

/** Throws `ConfigError`, naming every variable that is wrong. Touches nothing. */
export function parseConfig(env: Environment, role?: Role): Config {
  const vars = new Variables(env)
  const dataDir = resolve(vars.get('DATA_DIR', is.text) ?? 'data')
  const databaseUrl = vars.get('DATABASE_URL', is.postgresUrl)
  const config: Config = {
    role,
    workers: vars.get('WORKERS', is.workerCount) ?? 1,
    host: vars.get('HOST', is.text) ?? '127.0.0.1',
    ports: readPorts(vars, role),
    baseHost: vars.get(['BASE_HOST', 'BASE_DOMAIN'], is.hostname) ?? 'localhost',
    controlUrl: vars.get('DOMAIN', is.origin),
    edgeUrl: vars.get('EDGE_URL', is.origin),
    clientName: vars.get('CLIENT_NAME', is.text) ?? 'Fenlight',
    dataDir,
    adminToken: vars.get('ADMIN_TOKEN', is.token),
    metricsToken: vars.get('METRICS_TOKEN', is.token),
    databaseUrl,
    redisUrl: vars.get('REDIS_URL', is.url('redis', 'rediss')),
    s3: readS3(vars),
    cache: readCache(vars, dataDir, !databaseUrl),
    limits: readLimits(vars),
    keepDeploys: vars.get('KEEP_DEPLOYS', is.wholeNumber(1, 1000)) ?? 10,
    ownerQuotaBytes: vars.get('OWNER_QUOTA', is.size) ?? 10 * GiB,
    ownerLimits: readOwnerLimits(vars),
    gcIntervalMs: vars.get('GC_INTERVAL', is.seconds) ?? 6 * 3_600_000,
    dns: {
      servers: vars.get('DNS_SERVERS', is.listOf(is.dnsServer)),
      intervalMs: vars.get('DNS_CHECK_INTERVAL', is.seconds) ?? 600_000,
      graceMs: vars.get('DNS_GRACE', is.seconds) ?? 1_800_000,
    },
    atproto: readAtproto(vars),
    outboundAllow: vars.get('OUTBOUND_ALLOW', parseAllowList) ?? [],
    trustedProxies:
      vars.get('TRUSTED_PROXIES', (list) => new TrustedProxies(is.listOf(is.text)(list))) ?? new TrustedProxies(),
    maxConnections: vars.get('MAX_CONNECTIONS', is.wholeNumber(1)) ?? DEFAULT_MAX_CONNECTIONS,
    timeouts: {
      headersMs: vars.get('HEADERS_TIMEOUT', is.seconds) ?? 20_000,
      idleMs: vars.get('IDLE_TIMEOUT', is.seconds) ?? 60_000,
      shutdownDelayMs: vars.get('SHUTDOWN_DELAY', is.seconds) ?? 0,
      shutdownMs: vars.get('SHUTDOWN_TIMEOUT', is.seconds) ?? 20_000,
    },
    logLevel: vars.get('LOG_LEVEL', is.oneOf('debug', 'info', 'warn', 'error', 'silent')) ?? 'info',
    traceRequests: vars.get('TRACE_REQUESTS', is.flag) ?? false,
  }
  vars.finish()
  return config
}
