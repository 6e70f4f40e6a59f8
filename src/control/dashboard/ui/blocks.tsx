import type { Child, FC, PropsWithChildren } from 'hono/jsx'
import type { Warning } from '../../../site/files.ts'
import { bareUrl, escapeControls, formatInstant, formatRelative, plural } from './format.ts'
import { Icon, type IconName } from './icon.tsx'

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain'

const TONE_ICONS: Record<Tone, IconName> = { good: 'check', warn: 'alert', bad: 'alert', info: 'info', plain: 'info' }

type CardProps = PropsWithChildren<{ title: string; about?: Child; action?: Child; tone?: Tone }>

export const Card: FC<CardProps> = ({ title, about, action, tone, children }) => (
  <section class={tone ? `card ${tone}` : 'card'}>
    <header>
      <div>
        <h2>{title}</h2>
        {about && <p class="soft">{about}</p>}
      </div>
      {action}
    </header>
    {children}
  </section>
)

export const Badge: FC<PropsWithChildren<{ tone: Tone }>> = ({ tone, children }) => (
  <span class={`badge ${tone}`}>{children}</span>
)

type CalloutProps = PropsWithChildren<{ tone: Tone; title?: string; action?: Child; live?: boolean }>

/** With `live`, screen readers announce it. Use that for the result of an action. */
export const Callout: FC<CalloutProps> = ({ tone, title, action, live, children }) => (
  <div class={`callout ${tone}`} role={live ? (tone === 'bad' ? 'alert' : 'status') : undefined}>
    <Icon name={TONE_ICONS[tone]} />
    <div>
      {title && <strong>{title}</strong>}
      <div>{children}</div>
    </div>
    {action}
  </div>
)

export const Empty: FC<PropsWithChildren<{ icon: IconName; title: string }>> = ({ icon, title, children }) => (
  <div class="empty">
    <Icon name={icon} />
    <strong>{title}</strong>
    <p class="soft">{children}</p>
  </div>
)

export const Stats: FC<{ items: readonly (readonly [label: string, value: Child, note?: Child])[] }> = ({ items }) => (
  <dl class="stats">
    {items.map(([label, value, note]) => (
      <div>
        <dt>{label}</dt>
        <dd>
          {value}
          {note && <small>{note}</small>}
        </dd>
      </div>
    ))}
  </dl>
)

export const DescriptionList: FC<{ items: readonly (readonly [label: string, value: Child])[] }> = ({ items }) => (
  <dl class="facts">
    {items.map(([label, value]) => (
      <div>
        <dt>{label}</dt>
        <dd>{value}</dd>
      </div>
    ))}
  </dl>
)

export const Time: FC<{ at: Date }> = ({ at }) => (
  <time datetime={at.toISOString()} title={formatInstant(at)}>
    {formatRelative(at)}
  </time>
)

/** The time of the next retry, which may be overdue. */
export const NextAttempt: FC<{ at: Date }> = ({ at }) =>
  at.getTime() - Date.now() < 60_000 ? <>within a minute</> : <Time at={at} />

/** A link to a hosted site. The opened page gets no access to this window. */
export const ExternalLink: FC<PropsWithChildren<{ url: string; button?: boolean }>> = ({ url, button, children }) => (
  <a class={button ? 'button' : 'outside'} href={url} target="_blank" rel="noopener noreferrer">
    {children ?? bareUrl(url)}
    <Icon name="external" />
  </a>
)

/** While this is on a page, the page refreshes itself. */
export const AutoRefresh: FC = () => <span hidden data-pending />

export const Warnings: FC<{ title?: string; warnings: readonly Warning[] }> = ({ title, warnings }) =>
  warnings.length === 0 ? null : (
    <Card title={title ?? plural(warnings.length, 'warning')} about="These did not stop the deploy." tone="warn">
      <ul class="findings">
        {warnings.map(({ file, line, message }) => (
          <li>
            <code>{escapeControls(line > 0 ? `${file}:${line}` : file)}</code>
            <span>{escapeControls(message)}</span>
          </li>
        ))}
      </ul>
    </Card>
  )
