import type { ControlPart } from '../../control/control.ts'
import type { Runtime } from './runtime.ts'

export function syncPart(_runtime: Runtime): ControlPart {
  return {}
}
