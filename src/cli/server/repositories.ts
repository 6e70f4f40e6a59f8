import type { Repositories } from '../../edge/catalog-locator.ts'
import type { Runtime } from './runtime.ts'

export function openRepositories(_runtime: Runtime): Repositories | undefined {
  return undefined
}
