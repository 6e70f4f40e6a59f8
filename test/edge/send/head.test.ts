import { once } from 'node:events'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { Head } from '../../../src/edge/send/head.ts'
import { Listener } from '../../../src/net/listener.ts'

const HEADERS = { 'content-length': '5', link: ['<a>: one', '<b>'], 'x-empty': '', 'x-bytes': 'caf\xc3\xa9' }
const BODY = Buffer.from('hello')
const request = (line, more = '') => `${line}\r\nhost: a\r\n${more}\r\n`
const LAST = request('GET /200 HTTP/1.1', 'connection: close\r\n')

async function listen(handler) {
  const listener = await Listener.bind({ host: '127.0.0.1', port: 0, setting: 'PORT' })
  listener.serve(handler)
  onTestFinished(() => listener.drain(0))
  return listener
}

/** All that a server says to these requests, less what differs without meaning anything else. */
async function transcript(answer, requests) {
  const { port } = await listen((req, res) => answer(res, Number(req.url.slice(1))))
  const socket = connect(port, '127.0.0.1')
  socket.write(requests)
  return (await text(socket)).replace(/^date: \w{3}, .* GMT\r$/gim, 'DATE').replaceAll('Connection: keep-alive\r\n', '')
}

/** Whether a plain GET is answered without Node's `writeHead`. */
async function takesFastPath(head) {
  let writeHead
  const answer = (response) => {
    writeHead ??= vi.spyOn(response, 'writeHead')
    head.send(response, BODY)
  }
  expect(await transcript(answer, request('GET /200 HTTP/1.1') + LAST)).toContain('hello')
  return writeHead.mock.calls.length === 0
}

describe('Head', () => {
  it.runIf(/^2[024]\./.test(process.versions.node))('takes the fast path on this Node', async () => {
    expect(await takesFastPath(new Head(200, HEADERS))).toBe(true)
  })

  it('leaves the private fields of an untested Node alone', async () => {
    const real = Object.getOwnPropertyDescriptor(process.versions, 'node')
    Object.defineProperty(process.versions, 'node', { ...real, value: '99.0.0' })
    vi.resetModules()
    const fresh = await import('../../../src/edge/send/head.ts').finally(() => {
      Object.defineProperty(process.versions, 'node', real)
    })
    expect(await takesFastPath(new fresh.Head(200, HEADERS))).toBe(false)
  })

  it.each([
    ['a GET', request('GET /200 HTTP/1.1')],
    ['a HEAD', request('HEAD /200 HTTP/1.1')],
    ['a status that has no body', request('GET /304 HTTP/1.1') + request('GET /204 HTTP/1.1')],
    ['HTTP/1.0', request('GET /200 HTTP/1.0')],
    ['HTTP/1.0, kept alive', request('GET /200 HTTP/1.0', 'connection: keep-alive\r\n')],
    [
      'a body that looks like a request',
      `${request('POST /405 HTTP/1.1', `content-length: ${LAST.length}\r\n`)}${LAST}`,
    ],
    ['a long body', request('PUT /405 HTTP/1.1', 'content-length: 1000000\r\n') + 'x'.repeat(1e6)],
    ['a client that expects 100', `${request('PUT /405 HTTP/1.1', 'expect: 100-continue\r\ncontent-length: 1\r\n')}x`],
    ['pipelined requests', [200, 404, 200, 410].map((status) => request(`GET /${status} HTTP/1.1`)).join('')],
  ])('answers %s as Node would', async (_, requests) => {
    const ours = await transcript((res, status) => new Head(status, HEADERS).send(res, BODY), requests + LAST)
    expect(ours).toContain('hello')
    expect(ours).toBe(await transcript((res, status) => res.writeHead(status, HEADERS).end(BODY), requests + LAST))
  })

  it('finishes an answer only once a slow client has taken it', async () => {
    const body = Buffer.alloc(32 * 1024 ** 2)
    const answers = []
    const { port } = await listen((_, response) => {
      new Head(200, { 'content-length': String(body.length) }).send(response, body)
      answers.push(response)
    })
    const socket = connect(port, '127.0.0.1')
    socket.write(request('GET / HTTP/1.1'))
    await expect.poll(() => answers).toMatchObject([{ headersSent: true, writableFinished: false }])
    await Promise.all([once(answers[0], 'finish'), socket.resume()])
    socket.destroy()
  })

  it.each([{ 'x-a': 'b\r\nx-c: d' }, { 'x-a': ['fine', 'b\n'] }, { 'x a': 'b' }])('refuses %j', (headers) => {
    expect(() => new Head(200, headers)).toThrow(TypeError)
  })
})
