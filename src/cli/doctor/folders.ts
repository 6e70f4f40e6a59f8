import { existsSync } from 'node:fs'
import { access, constants, stat, statfs } from 'node:fs/promises'
import { dirname } from 'node:path'
import { LOW_BYTES } from '../../publish/receive/disk-guard.ts'
import { formatBytes } from '../../site/bytes.ts'
import { codeOf } from '../../storage/errors.ts'
import { about, type Diagnosis } from './diagnosis.ts'

const nearestExisting = (path: string): string => (existsSync(path) ? path : nearestExisting(dirname(path)))

/** Whether the server could use the folder that `variable` names, or make it. It can't with less than `neededBytes` free. */
export async function checkFolder(variable: string, folder: string, neededBytes = 0): Promise<Diagnosis> {
  const say = about(variable)
  const existing = nearestExisting(folder)
  try {
    if (!(await stat(existing)).isDirectory()) return say.error(`${existing} is a file`, `Set ${variable} to a folder.`)
    await access(existing, constants.R_OK | constants.W_OK | constants.X_OK)
    const { bavail, bsize } = await statfs(existing)
    const state = `${folder} ${existing === folder ? 'is writable' : 'can be made'}, with ${formatBytes(bavail * bsize)} free`
    if (bavail * bsize >= LOW_BYTES) return say.ok(state)
    return say[bavail * bsize < neededBytes ? 'error' : 'warning'](state, `Free some space, or move ${variable}.`)
  } catch (error) {
    return say.error(
      `${existing} can't be written (${codeOf(error)})`,
      `Give it to the user that runs Fenlight, or set ${variable} to another folder.`,
    )
  }
}
