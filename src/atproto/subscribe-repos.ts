import { decodeAll } from '@atproto/lex-cbor'
import { z } from 'zod'
import { isGapInFullStream } from './gaps.ts'
import { type Frame, type Protocol, recordHints, repoDetails, repoHints, timeOrNow } from './hints.ts'
import { xrpcPath } from './xrpc.ts'

const frameHeader = z.object({ op: z.int(), t: z.string().optional() })
const sequenced = { seq: z.int().nonnegative(), time: z.string().optional() }
const commitBody = z.object({
  ...sequenced,
  repo: z.string(),
  tooBig: z.boolean().optional(),
  ops: z.array(z.object({ path: z.string() })),
})
const repoBody = repoDetails.extend({ ...sequenced, did: z.string() })
const errorBody = z.object({ error: z.string() })
const infoBody = z.object({ name: z.string() })

/** The firehose of a relay or a PDS, which can't be filtered at the source. */
export function subscribeRepos(service: URL): Protocol {
  const url = (cursor: number | undefined): URL =>
    new URL(xrpcPath('com.atproto.sync.subscribeRepos', { cursor }), service)
  return { url, parse, isGap: isGapInFullStream }
}

function parse(frame: Buffer | string): Frame {
  const [header, body] = decodeAll(typeof frame === 'string' ? Buffer.from(frame) : frame)
  const { op, t: type } = frameHeader.parse(header)
  if (op === -1) return { type: 'error', name: errorBody.parse(body).error }
  if (type === '#info') return { type: infoBody.parse(body).name === 'OutdatedCursor' ? 'outdated' : 'other' }

  if (type === '#commit') {
    const { seq, time, repo, tooBig, ops } = commitBody.parse(body)
    const changes = ops.flatMap(({ path }) => {
      const [collection = '', rkey = ''] = path.split('/')
      return recordHints(repo, collection, rkey)
    })
    // Such a commit doesn't list all that it changed.
    const hints = tooBig ? [...changes, ...repoHints('sync', repo)] : changes
    return { type: 'event', hints, cursor: seq, timeMs: timeOrNow(time) }
  }

  if (type !== '#identity' && type !== '#account' && type !== '#sync') return { type: 'other' }
  const { seq, time, did, ...details } = repoBody.parse(body)
  return { type: 'event', hints: repoHints(type.slice(1), did, details), cursor: seq, timeMs: timeOrNow(time) }
}
