import { raw } from 'hono/html'
import type { Child, FC, PropsWithChildren } from 'hono/jsx'
import type { Ctx } from '../env.ts'
import { Callout, Warnings } from './blocks.tsx'
import { Icon } from './icon.tsx'

const STYLES = ['base', 'layout', 'controls', 'blocks', 'data']

export type Link = readonly [label: string, href: string]

export const Document: FC<PropsWithChildren<{ title: string }>> = ({ title, children }) => (
  <>
    {raw('<!doctype html>')}
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <title>{title}</title>
        <link rel="icon" href="/assets/lantern.svg" />
        {STYLES.map((name) => (
          <link rel="stylesheet" href={`/assets/${name}.css`} />
        ))}
        <script type="module" src="/assets/dashboard.js" />
      </head>
      <body>{children}</body>
    </html>
  </>
)

/** A page without navigation, for visitors who may not be signed in. */
export const BarePage: FC<PropsWithChildren<{ title: string; brand: string }>> = ({ title, brand, children }) => (
  <Document title={`${title} · ${brand}`}>
    <main class="solo">
      <img src="/assets/lantern.svg" alt="" width="52" height="52" />
      {children}
    </main>
  </Document>
)

export const Links: FC<{ label: string; style: string; links: readonly Link[]; current?: string }> = (props) => (
  <nav class={props.style} aria-label={props.label}>
    {props.links.map(([label, href]) => (
      <a href={href} aria-current={label === props.current ? 'page' : undefined}>
        {label}
      </a>
    ))}
  </nav>
)

export interface Frame {
  readonly section: 'Sites' | 'Domains' | 'Tokens' | 'Admin' | 'Account'
  readonly title: string
  /** Beside the title. */
  readonly badge?: Child
  /** Under the title. */
  readonly lead?: Child
  readonly actions?: Child
  readonly tabs?: { readonly links: readonly Link[]; readonly current: string }
}

const SECTIONS: readonly Link[] = [
  ['Sites', '/'],
  ['Domains', '/domains'],
  ['Tokens', '/tokens'],
]

const TopBar: FC<{ c: Ctx; section: Frame['section'] }> = ({ c, section }) => {
  const { brand, actor, session } = c.var
  const links = actor.kind === 'admin' ? [...SECTIONS, ['Admin', '/admin'] as const] : SECTIONS
  return (
    <header class="top">
      <div class="wrap">
        <a class="brand" href="/">
          <img src="/assets/lantern.svg" alt="" width="28" height="28" />
          {brand}
        </a>
        <Links label="Sections" style="pills" links={links} current={section} />
        <a class="me" href="/account" aria-current={section === 'Account' ? 'page' : undefined}>
          <Icon name="user" />
          <span>{session.handle ?? session.subject}</span>
        </a>
      </div>
    </header>
  )
}

/** A page for someone who is signed in. */
export function page(c: Ctx, frame: Frame, content: Child): Response | Promise<Response> {
  const { section, title, badge, lead, actions, tabs } = frame
  const { notice } = c.var.session
  return c.html(
    <Document title={[tabs?.current, title, c.var.brand].filter(Boolean).join(' · ')}>
      <a class="skip" href="#content">
        Skip to the content
      </a>
      <TopBar c={c} section={section} />
      <main id="content">
        <div class="masthead">
          <div class="wrap">
            <div class="heading">
              <div>
                <div class="row">
                  <h1>{title}</h1>
                  {badge}
                </div>
                {lead && <p class="soft">{lead}</p>}
              </div>
              {actions && <div class="row">{actions}</div>}
            </div>
            {tabs && <Links label={`Pages of ${title}`} style="tabs" {...tabs} />}
          </div>
        </div>
        <div class="wrap stack">
          {notice && (
            <Callout tone={notice.tone} live>
              {notice.text}
            </Callout>
          )}
          <Warnings title="Warnings about the upload" warnings={notice?.warnings ?? []} />
          {content}
        </div>
      </main>
    </Document>,
  )
}
