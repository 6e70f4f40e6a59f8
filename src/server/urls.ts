import { Addresses } from '../control/addresses.ts'
import type { Config, Role } from './config/config.ts'

/** On localhost the listeners are reached directly. Any other base host is taken to be behind a proxy with TLS. */
function defaultUrl({ baseHost, ports }: Config, role: Role): URL {
  return new URL(/(^|\.)localhost$/.test(baseHost) ? `http://${baseHost}:${ports[role]}` : `https://${baseHost}`)
}

export const controlUrlOf = (config: Config): URL => config.controlUrl ?? defaultUrl(config, 'control')

export const addressesOf = (config: Config): Addresses =>
  new Addresses(config.baseHost, config.edgeUrl ?? defaultUrl(config, 'edge'))
