import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import type { Maintenance } from '../../publish/maintenance/maintenance.ts'
import type { ApiClient } from '../api-client.ts'

async function* backupIn(response: IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* response
  } catch (cause) {
    throw brokenOff(cause)
  }
}

const brokenOff = (cause: unknown): Error =>
  new Error('The backup was broken off. The server\'s log has the cause, and "fenlight verify" finds damaged files.', {
    cause,
  })

/** A running server does the work. Whose quota is meant is part of the client's connection. */
export const remoteMaintenance = (api: ApiClient): Maintenance => ({
  collectGarbage: ({ dryRun }) => api.call('POST', '/maintenance/gc', { dryRun }),
  verify: () => api.call('POST', '/maintenance/verify'),
  async backup(sink): Promise<void> {
    const response = await api.open('POST', '/maintenance/backup')
    try {
      if (response.headers['content-type'] !== 'application/x-tar')
        throw new Error("The server's answer is not a backup. Is it control's URL?")
      await sink(backupIn(response), Number(response.headers['x-damaged-blobs'] ?? 0))
    } finally {
      response.destroy()
    }
  },
  restore: (backup) => api.upload('POST', '/maintenance/restore', Readable.from(backup), 'application/x-tar'),
  quota: () => api.call('GET', '/quota'),
  setQuota: (bytes) => api.call('PUT', '/quota', { bytes }),
})
