import type { SiteId } from '../../site/site-id.ts'
import type { Database } from '../database.ts'

/** How far back traffic is kept: a month. */
export const TRAFFIC_HOURS = 31 * 24
const MISSING_PATHS_PER_HOUR = 30

export interface TrafficCounts {
  /** Of bodies, as they were encoded. */
  bytes: number
  status2xx: number
  status3xx: number
  status4xx: number
  status5xx: number
}

export interface TrafficEntry extends SiteId, Readonly<TrafficCounts> {
  /** Any time within the hour that the counts belong to. */
  readonly at: Date
  /** How often each path got a 404. */
  readonly missing: Readonly<Record<string, number>>
}

export interface TrafficHour extends Readonly<TrafficCounts> {
  /** Its start, on the hour in UTC. */
  readonly hour: Date
  readonly requests: number
}

export interface MissingPath {
  /** A visitor's text: as it was sent, still percent-encoded, without the query. */
  readonly path: string
  readonly requests: number
}

const hoursBefore = (hours: number): number => Math.min(hours, TRAFFIC_HOURS) - 1

/** Each site's requests by the hour. A site has one row an hour, however many edges count and whatever is asked for. */
export class Traffic {
  constructor(private readonly db: Database) {}

  /** Adds to what is there, all or nothing. Skips sites that are gone. Takes one entry per site and hour. */
  async add(batch: readonly TrafficEntry[]): Promise<void> {
    // In key order, so that two edges' batches can't deadlock.
    await this.db.sql`
      insert into traffic (did, site, hour, bytes, status2xx, status3xx, status4xx, status5xx, missing)
      select did, name, date_trunc('hour', at, 'UTC'), bytes, status2xx, status3xx, status4xx, status5xx, missing
      from jsonb_to_recordset(${JSON.stringify(batch)}::text::jsonb) as entry (
        did text, name text, at timestamptz, bytes bigint,
        status2xx bigint, status3xx bigint, status4xx bigint, status5xx bigint, missing jsonb
      )
      join sites using (did, name)
      order by did, name, at
      for key share of sites
      on conflict (did, site, hour) do update set
        bytes = traffic.bytes + excluded.bytes,
        status2xx = traffic.status2xx + excluded.status2xx,
        status3xx = traffic.status3xx + excluded.status3xx,
        status4xx = traffic.status4xx + excluded.status4xx,
        status5xx = traffic.status5xx + excluded.status5xx,
        missing = case when excluded.missing = '{}' then traffic.missing else (
          select jsonb_object_agg(key, total) from (
            select key, sum(value::bigint) as total
            from (select * from jsonb_each(traffic.missing) union all select * from jsonb_each(excluded.missing)) paths
            group by key order by total desc limit ${MISSING_PATHS_PER_HOUR}
          ) commonest
        ) end`
  }

  /** One entry for each of the last `hours` hours, quiet ones too. The oldest is first, and the last is under way. */
  hourly({ did, name }: SiteId, hours: number): Promise<TrafficHour[]> {
    return this.db.sql<TrafficHour[]>`
      select span.hour, coalesce(bytes, 0) as bytes,
        coalesce(status2xx + status3xx + status4xx + status5xx, 0) as requests,
        coalesce(status2xx, 0) as status2xx, coalesce(status3xx, 0) as status3xx,
        coalesce(status4xx, 0) as status4xx, coalesce(status5xx, 0) as status5xx
      from date_trunc('hour', now(), 'UTC') as latest,
        generate_series(latest - make_interval(hours => ${hoursBefore(hours)}), latest, '1 hour') as span (hour)
      left join traffic on traffic.hour = span.hour and did = ${did} and site = ${name}
      order by span.hour`
  }

  /** The commonest first. Counts may be low for a path that was not among an hour's commonest. */
  topMissing({ did, name }: SiteId, hours: number, limit: number): Promise<MissingPath[]> {
    return this.db.sql<MissingPath[]>`
      select key as path, sum(value::bigint)::bigint as requests
      from traffic, jsonb_each(missing)
      where did = ${did} and site = ${name}
        and hour >= date_trunc('hour', now(), 'UTC') - make_interval(hours => ${hoursBefore(hours)})
      group by key order by requests desc, key limit ${limit}`
  }

  /** Removes the hours older than `TRAFFIC_HOURS`. */
  async trim(): Promise<void> {
    await this.db.sql`delete from traffic where hour < now() - make_interval(hours => ${TRAFFIC_HOURS})`
  }
}
