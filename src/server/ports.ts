import { setTimeout as sleep } from 'node:timers/promises'
import { Listener } from '../net/listener.ts'
import type { Config, Role } from './config/config.ts'
import type { Context } from './context.ts'
import type { Teardown } from './teardown.ts'

export async function bindPort(config: Config, role: Role, teardown: Teardown): Promise<Listener> {
  const { host, ports, timeouts, maxConnections } = config
  const settings = { edge: 'PORT', control: config.role ? 'PORT' : 'PORT_CONTROL', ingest: 'HEALTH_PORT' }
  const limits = { headersTimeoutMs: timeouts.headersMs, idleTimeoutMs: timeouts.idleMs, maxConnections }
  const listener = await Listener.bind({ host, port: ports[role], setting: settings[role], ...limits })
  teardown.add(() => listener.drain(0))
  return listener
}

export async function drainPorts({ health, config }: Context, listeners: Iterable<Listener>): Promise<void> {
  health.draining = true
  // Time for a load balancer to see that, before the port closes under it.
  await sleep(config.timeouts.shutdownDelayMs)
  await Promise.all(Array.from(listeners, (listener) => listener.drain(config.timeouts.shutdownMs)))
}
