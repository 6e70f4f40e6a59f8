import { readFolder } from '../publish/files/folder.ts'
import type { Decision, Visit } from '../site/decide.ts'
import { explain } from '../site/explain.ts'
import { normalizeHost } from '../site/host.ts'
import type { Finding } from '../site/inspect.ts'
import { DIRECT_LIMITS } from '../site/limits.ts'
import { patchSettings, type SettingsPatch } from '../site/settings.ts'
import { compileSite } from '../site/site.ts'
import { checkLimits, hashFiles, inspectFolder, withEncodings } from './local-files.ts'

export interface Question {
  /** A path, or a full URL to try rules that name a host. */
  readonly url: string
  readonly method: string
  /** Each as `Name: value`. */
  readonly headers: readonly string[]
  readonly roles: readonly string[]
}

export interface Answer {
  readonly steps: readonly string[]
  /** Undefined for a proxy rule, whose upstream decides. */
  readonly status?: number
  readonly file?: string
  readonly proxy?: string
  readonly headers: Decision['headers']
}

export interface CheckResult {
  readonly files: number
  readonly findings: readonly Finding[]
  readonly answer?: Answer
}

function parseHeader(line: string): [string, string] {
  const [, name, value = ''] = /^([\w-]+):\s*(.*)$/.exec(line) ?? []
  if (!name) throw new Error(`Expected a header as "Name: value", not ${JSON.stringify(line)}`)
  return [name.toLowerCase(), value]
}

function visitOf({ url, method, headers, roles }: Question): Visit {
  const [, scheme = 'https', host = 'localhost', target = ''] = /^(?:(https?):\/\/([^/?#]*))?([^#]*)/i.exec(url) ?? []
  const given = new Map(headers.map(parseHeader))
  // As it would arrive: Node reads a request's bytes as Latin-1.
  const asSent = (text: string): string => Buffer.from(text).toString('latin1')
  return {
    method: method.toUpperCase(),
    scheme: scheme.toLowerCase() === 'http' ? 'http' : 'https',
    host: normalizeHost(asSent(host)),
    target: asSent(target.startsWith('/') ? target : `/${target}`),
    prefix: '',
    roles,
    header: (name) => given.get(name),
  }
}

/** What a deploy of `dir` would warn of, and how it would answer `question`. */
export async function checkFolder(dir: string, patch: SettingsPatch, question?: Question): Promise<CheckResult> {
  const settings = patchSettings({}, patch)
  const folder = await readFolder(dir)
  checkLimits(folder, DIRECT_LIMITS)
  const { rules, findings, encodings } = await inspectFolder(folder, settings, DIRECT_LIMITS)
  const result = { files: folder.files.size, findings }
  if (!question) return result

  const { decision, steps } = explain(
    await compileSite({ files: withEncodings(await hashFiles(folder), encodings), rules, settings }),
    visitOf(question),
  )
  const outcome =
    decision.kind === 'proxy'
      ? { proxy: decision.url }
      : { status: decision.status, file: decision.kind === 'file' ? decision.path : undefined }
  return { ...result, answer: { steps, ...outcome, headers: decision.headers } }
}
