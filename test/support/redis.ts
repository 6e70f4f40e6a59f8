import { findBinary } from './binaries.ts'
import { freePort } from './ports.ts'
import { launch } from './process.ts'

export const REDIS = { 'redis-server': 'redis-server' }

/** A throwaway server. After `stop`, `resume` starts it again on the same port. */
export async function startRedis(args = []) {
  const port = await freePort()
  let server
  async function resume() {
    if (server?.isRunning()) return
    server = launch(findBinary('redis-server'), [
      '--bind',
      '127.0.0.1',
      '--port',
      port,
      '--save',
      '',
      '--appendonly',
      'no',
      ...args,
    ])
    await server.waitFor(/Ready to accept connections/i)
  }
  await resume()
  return { port, url: `redis://127.0.0.1:${port}`, resume, stop: () => server.stop('SIGKILL') }
}
