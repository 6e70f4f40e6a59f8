import { domainRoutes } from '../../control/api/domains.ts'
import type { ControlPart } from '../../control/control.ts'
import type { Runtime } from './runtime.ts'

export function domainsPart({ catalog, addresses }: Runtime): ControlPart {
  return { api: [domainRoutes(catalog, addresses)] }
}
