import { setTimeout as sleep } from 'node:timers/promises'
import { Hono } from 'hono'
import { stream } from 'hono/streaming'
import { z } from 'zod'
import { inTurns } from '../../../async/turns.ts'
import { LimitCounter } from '../../../publish/files/limit-counter.ts'
import { Refusal } from '../../../site/refusal.ts'
import { NOTHING_CHANGED } from '../../../site/summaries.ts'
import { siteOf } from '../../actor.ts'
import { bodyOf, jsonWithList, limitedBody } from '../../input.ts'
import type { Ctx, DashboardEnv } from '../env.ts'
import { problemOf } from '../problems.tsx'
import type { Services } from '../services.ts'
import type { Step } from '../site-editor.ts'
import { sitePage } from '../site-state.ts'
import { checkIgnoreFileSize, chooseFiles } from './choose.ts'
import { queryOfLeftOut, warningsOfQuery } from './left-out.ts'
import type { Question } from './question.ts'

type Deps = Pick<Services, 'editor' | 'sessions'>
/** Either the page that shows the result, or a question that the owner must confirm first. */
type Outcome = { location: string } | { question: Question }

const MAX_PLAN_BYTES = 32 * 1024 ** 2
/** Includes the files that will be ignored, such as all of `node_modules`. */
const MAX_PLANNED_FILES = 500_000
const REPORT_MS = 250

const plannedFile = z.tuple([z.string().min(1), z.int().min(0)])
const planRequest = z.strictObject({
  isNew: z.boolean(),
  /** Left out for an archive, whose files are known only once it has arrived. */
  files: z.tuple([]).optional(),
  ignoreFile: z.base64().optional(),
})

type PlanRequest = z.infer<typeof planRequest> & { readonly paths: string[]; readonly sizes: number[] }

async function readPlan(body: AsyncIterable<Uint8Array>): Promise<PlanRequest> {
  const paths: string[] = []
  const sizes: number[] = []
  const each = ([path, size]: [string, number]): void => {
    sizes.push(size)
    if (paths.push(path) <= MAX_PLANNED_FILES) return
    const most = MAX_PLANNED_FILES.toLocaleString('en')
    throw new Refusal('PayloadTooLarge', `The folder has more than ${most} files. Choose the one with the built site.`)
  }
  return { ...(await jsonWithList(body, planRequest, { field: 'files', item: plannedFile, each })), paths, sizes }
}

/** Runs before the upload: checks the limits, and tells the browser which files to send and what to confirm. */
async function plan(c: Ctx, { editor }: Deps, name: string): Promise<Response> {
  const { actor } = c.var
  const site = siteOf(actor, name)
  const { source, exists, limits } = await editor.destination(actor, site)
  return editor.admit({ site, actor, signal: c.req.raw.signal }, source, async (slot) => {
    const { isNew, files, paths, sizes, ignoreFile } = await readPlan(slot.watchList(limitedBody(c, MAX_PLAN_BYTES)))
    if (isNew && exists) {
      throw new Refusal('AlreadyExists', `You have a site named ${name}. Choose another name, or deploy from its page.`)
    }
    if (!files) return c.json({})

    const rules = Buffer.from(ignoreFile ?? '', 'base64')
    checkIgnoreFileSize(rules.length)
    const { kept, leftOut } = await chooseFiles(site.did, paths, rules)
    const counter = new LimitCounter(limits)
    await inTurns(paths.entries(), ([index, path]) => kept[index] && counter.add(path, sizes[index] ?? 0))
    const published = new Set(paths.filter((_, index) => kept[index]).map((path) => path.normalize('NFC')))
    return c.json({ kept, leftOut: queryOfLeftOut(leftOut), question: await editor.question(site, published) })
  })
}

async function publish(c: Ctx, deps: Deps, name: string, report: (step: Step) => void): Promise<Outcome> {
  const { actor, session } = c.var
  const preview = c.req.query('preview') !== undefined
  const tidy = c.req.query('packed') === undefined
  const ask = c.req.query('ask') !== undefined
  const leftOut = warningsOfQuery(new URL(c.req.url).searchParams)
  const upload = { site: siteOf(actor, name), actor, body: bodyOf(c), signal: c.req.raw.signal }
  const { deploy, warnings, unchanged, question } = await deps.editor.upload({
    ...upload,
    preview,
    tidy,
    ask,
    warnings: leftOut,
    report,
  })
  if (question) return { question }
  const live = `Deployed. ${unchanged ? NOTHING_CHANGED : 'Your site is live.'}`
  const text = !deploy ? 'Saved to your PDS.' : preview ? 'The preview is ready.' : live
  await deps.sessions.setNotice(session.id, { tone: 'good', text, warnings })
  return { location: preview ? `${sitePage(name)}/deploys/${deploy}` : sitePage(name) }
}

/** Answers in lines of JSON: any number of steps, and then a `location`, a `question` or a `message`. */
async function receive(c: Ctx, deps: Deps, name: string): Promise<Response> {
  let latest: Step | undefined
  let begin = (): void => {}
  const begun = new Promise<void>((resolve) => {
    begin = resolve
  })
  const published = publish(c, deps, name, (step) => {
    latest = step
    begin()
  })
  // Don't respond until the body is read: some proxies stop forwarding it once the response begins.
  const early = await Promise.race([begun, published])
  if (early) return c.json(early)

  const outcome = published.catch((error) => ({ message: problemOf(c, error).message }))
  c.header('content-type', 'application/x-ndjson')
  return stream(c, async (lines) => {
    for (;;) {
      const last = await Promise.race([outcome, sleep(REPORT_MS)])
      await lines.writeln(JSON.stringify(last ?? latest))
      if (last) return
    }
  })
}

export const uploadRoutes = (deps: Deps): Hono<DashboardEnv> =>
  new Hono<DashboardEnv>()
    .post('/uploads/:name/plan', (c) => plan(c, deps, c.req.param('name')))
    .post('/uploads/:name', (c) => receive(c, deps, c.req.param('name')))
