import { STATUS_CODES } from 'node:http'
import { formatBytes } from './bytes.ts'
import { encodePath } from './path.ts'

const STYLE = `
:root{color-scheme:light dark;--paper:#f8f7f2;--card:#fff;--ink:#1d2622;--soft:#5d6a63;--line:#e2e2d8;--glow:#0b7561}
@media(prefers-color-scheme:dark){:root{--paper:#101614;--card:#171f1c;--ink:#e6ebe7;--soft:#97a59d;--line:#27332e;--glow:#6fdcbd}}
*{box-sizing:border-box}
body{margin:0;background:var(--paper);color:var(--ink);font:1rem/1.55 system-ui,sans-serif;overflow-wrap:anywhere}
main{max-width:48rem;margin:auto;padding:clamp(1.5rem,7vw,4rem) 1.25rem}
h1{margin:0;font-size:clamp(1.4rem,5vw,1.9rem);line-height:1.25;letter-spacing:-.015em;font-weight:650}
p{margin:.6rem 0 0;color:var(--soft)}
a{color:inherit;text-decoration:none}
a:focus-visible{outline:2px solid var(--glow);outline-offset:-2px}`

const ERROR_STYLE = `
main{min-height:88vh;max-width:30rem;display:grid;align-content:center;text-align:center}
b{font-size:clamp(4rem,20vw,6.5rem);line-height:1.15;font-weight:200;letter-spacing:-.03em;color:var(--glow)}`

const LISTING_STYLE = `
h1 a{color:var(--glow)}h1 a:hover{text-decoration:underline}
h1 span{margin:0 .3em;color:var(--soft);font-weight:300}
ul{margin:1.5rem 0 0;padding:0;list-style:none;background:var(--card);border:1px solid var(--line);border-radius:.75rem;overflow:hidden}
ul:empty{display:none}
li+li{border-top:1px solid var(--line)}
li a{display:flex;gap:.8rem;align-items:center;padding:.65rem 1rem}
li a:hover{background:var(--paper);color:var(--glow)}
li a::before{content:"";flex:none;width:.8rem;height:1rem;margin:0 .15rem;background:var(--soft);opacity:.45;clip-path:polygon(0 0,60% 0,100% 32%,100% 100%,0 100%)}
li a.folder::before{width:1.1rem;height:.9rem;margin:0;background:var(--glow);opacity:1;clip-path:polygon(0 0,38% 0,50% 18%,100% 18%,100% 100%,0 100%)}
small{margin-left:auto;color:var(--soft);white-space:nowrap;font-variant-numeric:tabular-nums}`

const WORDING: Readonly<Record<number, readonly [title: string, detail: string]>> = {
  400: ['Bad request', 'The address could not be read.'],
  401: ['Sign in to continue', 'This page is private.'],
  403: ['Not allowed', 'You have no access to this page.'],
  404: ['Page not found', 'There is nothing at this address. It may have moved, or the link may be mistyped.'],
  405: ['Method not allowed', 'This address can only be read.'],
  410: ['Gone', 'This page has been removed.'],
  414: ['Address too long', 'Try a shorter address.'],
  416: ['Range not satisfiable', 'The part that was asked for lies outside the file.'],
  451: ['Unavailable for legal reasons', 'This content has been taken down.'],
  500: ['Something went wrong', 'The fault is with the server. Please try again.'],
  502: ['Bad gateway', 'The server behind this address could not be reached.'],
  503: ['Back in a moment', 'This page is not available right now. Please try again shortly.'],
  504: ['Gateway timeout', 'The server behind this address took too long to answer.'],
  508: ['Loop detected', 'This address is proxied back to itself.'],
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

function page(title: string, style: string, body: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${escapeHtml(title)}</title>
<style>${STYLE}${style}
</style>
<main>
${body}
</main>
</html>
`
}

/** A page that needs nothing else to be shown. `detail` is plain text, and replaces the usual sentence. */
export function errorPage(status: number, detail?: string): string {
  const [title, usual] = WORDING[status] ?? [STATUS_CODES[status] ?? 'Error', 'This page is not available.']
  const body = `<b>${status}</b>\n<h1>${escapeHtml(title)}</h1>\n<p>${escapeHtml(detail ?? usual)}</p>`
  return page(`${status} ${title}`, ERROR_STYLE, body)
}

export interface ListedName {
  /** A folder's ends in a slash. */
  readonly name: string
  readonly size: number | undefined
}

interface Listing {
  readonly prefix: string
  /** With both slashes. */
  readonly folder: string
  readonly names: readonly ListedName[]
  /** The folder holds more than is listed. */
  readonly isCut: boolean
}

const isFolder = ({ name }: ListedName): boolean => name.endsWith('/')
const count = (many: number, noun: string): string => `${many.toLocaleString('en')} ${noun}${many === 1 ? '' : 's'}`

export function listingPage({ prefix, folder, names, isCut }: Listing): string {
  const href = (path: string): string => `href="${escapeHtml(prefix + encodePath(path))}"`
  const row = (path: string, name: string, size?: number): string => {
    const link = `<a ${href(path)}${size === undefined ? ' class="folder"' : ''}>`
    return `<li>${link}<bdi>${escapeHtml(name)}</bdi>${size === undefined ? '' : `<small>${formatBytes(size)}</small>`}</a></li>`
  }
  const steps = folder.split('/').slice(0, -1)
  const pathTo = (depth: number): string => `${steps.slice(0, depth + 1).join('/')}/`
  const trail = steps.map((step, depth) => {
    const label = `<bdi>${escapeHtml(step || 'Files')}</bdi>`
    return depth === steps.length - 1 ? label : `<a ${href(pathTo(depth))}>${label}</a>`
  })

  const { compare } = new Intl.Collator('en', { numeric: true })
  const sorted = names.toSorted((a, b) => Number(isFolder(b)) - Number(isFolder(a)) || compare(a.name, b.name))
  const rows = sorted.map(({ name, size }) => row(folder + name, name, size))
  if (steps.length > 1) rows.unshift(row(pathTo(steps.length - 2), '../'))

  const folders = names.filter(isFolder).length
  const summary = `${count(folders, 'folder')}, ${count(names.length - folders, 'file')}`
  const body = `<h1>${trail.join('<span>/</span>')}</h1>
<p>${summary}${isCut ? ', and more that are not listed' : ''}</p>
<ul>${rows.join('\n')}</ul>`
  return page(`Index of ${folder}`, LISTING_STYLE, body)
}
