import type { FC } from 'hono/jsx'
import type { TrafficHour } from '../../../catalog/monitoring/traffic.ts'

export interface Series {
  readonly field: Exclude<keyof TrafficHour, 'hour'>
  readonly label: string
}

interface ChartProps {
  readonly label: string
  readonly hours: readonly TrafficHour[]
  /** One bar for each day, when hourly bars would not fit. */
  readonly daily?: boolean
  /** Stacked from the bottom up. */
  readonly series: readonly Series[]
  readonly format: (value: number) => string
  /** The base for rounding the axis: 10 for counts, 2 for bytes. */
  readonly base: 2 | 10
}

const HEIGHT = 100
const FACTORS = [1, 1.5, 2, 3, 4, 5, 6, 8]
const TICKS = [0, 0.25, 0.5, 0.75, 1]

const day = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric', timeZone: 'UTC' })
const clock = (at: Date): string => at.toISOString().slice(11, 16)
export const formatHour = (at: Date): string => `${day.format(at)}, ${clock(at)}`

/** A round, even number that is at least `most`. Even, so that the middle label is a whole number. */
function axisMaximum(most: number, base: number): number {
  const power = base ** Math.floor(Math.log(Math.max(most, 1)) / Math.log(base))
  return FACTORS.map((factor) => factor * power).find((top) => top >= most && top % 2 === 0) ?? 10 * power
}

/** Each day's sums, dated by its first hour. */
function daysOf(hours: readonly TrafficHour[], series: readonly Series[]): TrafficHour[] {
  const days = new Map<string, TrafficHour>()
  for (const hour of hours) {
    const key = day.format(hour.hour)
    const sums = days.get(key)
    const added = series.map(({ field }) => [field, (sums?.[field] ?? 0) + hour[field]])
    days.set(key, { ...(sums ?? hour), ...Object.fromEntries(added) })
  }
  return [...days.values()]
}

const Bar: FC<Pick<ChartProps, 'series' | 'format' | 'daily'> & { hour: TrafficHour; x: number; top: number }> = (
  props,
) => {
  const { hour, series, format, daily, x, top } = props
  const when = daily ? day.format(hour.hour) : `${formatHour(hour.hour)} UTC`
  const parts = series.filter(({ field }) => hour[field] > 0)
  let y = HEIGHT
  return parts.length === 0 ? null : (
    <g>
      <title>{[when, ...parts.map(({ field, label }) => `${label}: ${format(hour[field])}`)].join('\n')}</title>
      {parts.map(({ field }) => {
        const height = (HEIGHT * hour[field]) / top
        y -= height
        return <rect class={field} x={x + 0.12} width="0.76" y={y.toFixed(2)} height={height.toFixed(2)} />
      })}
    </g>
  )
}

/** The SVG stretches to any width, so the labels are outside it, where they are not distorted. */
export const Chart: FC<ChartProps> = ({ label, hours: all, daily, series, format, base }) => {
  const hours = daily ? daysOf(all, series) : all
  const totals = hours.map((hour) => series.reduce((sum, { field }) => sum + hour[field], 0))
  const top = axisMaximum(Math.max(...totals), base)
  const ticks = TICKS.flatMap((share) => hours[Math.round(share * (hours.length - 1))]?.hour ?? [])
  return (
    <div class="chart">
      <div class="scale" aria-hidden="true">
        {[top, top / 2, 0].map((value) => (
          <span>{format(value)}</span>
        ))}
      </div>
      <svg viewBox={`0 0 ${hours.length} ${HEIGHT}`} preserveAspectRatio="none" role="img" aria-label={label}>
        <path d={[0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${hours.length}`).join('')} />
        {hours.map((hour, x) => (
          <Bar {...{ hour, x, top, series, format, daily }} />
        ))}
      </svg>
      <div class="axis" aria-hidden="true">
        {ticks.map((at) => (
          <span>{all.length > 24 ? day.format(at) : clock(at)}</span>
        ))}
      </div>
      {series.length > 1 && (
        <ul class="legend">
          {series.map(({ field, label }) => (
            <li class={field}>{label}</li>
          ))}
        </ul>
      )}
    </div>
  )
}

export const STATUS_SERIES: readonly Series[] = [
  { field: 'status2xx', label: '2xx served' },
  { field: 'status3xx', label: '3xx redirected or unchanged' },
  { field: 'status4xx', label: '4xx missing or refused' },
  { field: 'status5xx', label: '5xx failed' },
]
