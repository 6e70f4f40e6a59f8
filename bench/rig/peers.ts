import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { freePort } from '../../test/support/ports.ts'
import { launch } from '../../test/support/process.ts'
import { writeFiles } from '../../test/support/temp.ts'
import { pinning } from './machine.ts'
import { need } from './rig.ts'

/** Starts a program on the servers' core, and waits until it prints `ready`. */
async function startPinned(rig, args, ready, env = {}) {
  const [command, ...rest] = [...pinning().server, ...args]
  const started = rig.own(launch(command, rest, { env: { PATH: process.env.PATH, ...env } }))
  return { pids: [started.pid], match: await started.waitFor(ready) }
}

/** A folder of these files for the peers, with each page compressed ahead as well. */
export function peerRoot(rig, files) {
  const pages = Object.entries(files).filter(([path]) => path.endsWith('.html'))
  const compressed = pages.map(([path, bytes]) => [`${path}.gz`, gzipSync(bytes, { level: 9 })])
  return writeFiles(rig.folder(), { ...files, ...Object.fromEntries(compressed) })
}

export async function startNginx(rig, root) {
  const [prefix, port] = [rig.folder(), await freePort()]
  const config = `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr notice;
    events { worker_connections 1024; }
    http {
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
      types { text/html html; }
      access_log off;
      sendfile on;
      tcp_nopush on;
      open_file_cache max=10000 inactive=10m;
      open_file_cache_valid 10m;
      open_file_cache_errors on;
      keepalive_requests 100000000;
      gzip_static on;
      server { listen 127.0.0.1:${port}; root "${root}"; }
    }`
  writeFileSync(join(prefix, 'nginx.conf'), config)
  const args = [need('nginx', 'nginx-light'), '-p', prefix, '-c', 'nginx.conf']
  const { pids } = await startPinned(rig, args, /getrlimit/)
  return { name: 'nginx', port, pids, isPeer: true, compiled: true }
}

/** `sites` is the Caddyfile after its global options. */
export async function launchCaddy(rig, sites, ready = /serving initial configuration/) {
  const home = rig.folder()
  const options = [
    'admin off',
    'auto_https disable_redirects',
    'local_certs',
    'skip_install_trust',
    'default_bind 127.0.0.1',
  ]
  writeFileSync(join(home, 'Caddyfile'), `{\n${options.join('\n')}\n}\n${sites}\n`)
  const args = [need('caddy'), 'run', '--config', join(home, 'Caddyfile')]
  return (await startPinned(rig, args, ready, { HOME: home })).pids
}

export async function startCaddy(rig, root) {
  const port = await freePort()
  const pids = await launchCaddy(rig, `http://:${port} {\nroot * "${root}"\nfile_server {\nprecompressed gzip\n}\n}`)
  return { name: 'Caddy', port, pids, isPeer: true, compiled: true }
}

export async function startSirv(rig, root) {
  const script = fileURLToPath(new URL('sirv-server.mjs', import.meta.url))
  const { pids, match } = await startPinned(rig, [process.execPath, script, root], /^port (\d+)\n/m)
  return { name: 'sirv', port: Number(match[1]), pids, isPeer: true }
}
