import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { findBinary } from '../../support/binaries.ts'
import { ROOT } from '../../support/fenlight.ts'
import { launch } from '../../support/process.ts'
import { tempFolder } from '../../support/temp.ts'

export const read = (file) => readFileSync(join(ROOT, file), 'utf8')
export const EXAMPLE = read('.env.example')
export const FILLED = EXAMPLE.replace('\nBASE_HOST=', '$&example.com').replace(/^(\w+)=$/gm, '$1=my/$1@')
export const COMPOSE = { 'docker-compose': 'docker-compose', '/usr/lib/python3/dist-packages/yaml': 'python3-yaml' }

export function runCompose(envFile) {
  const cwd = tempFolder({ '.env': envFile, 'docker-compose.yml': read('docker-compose.yml') })
  return launch(findBinary('docker-compose'), ['config'], { cwd, env: { PATH: process.env.PATH } }).exited
}

export async function servicesFor(envFile) {
  const { code, stdout, stderr } = await runCompose(envFile)
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
  // Debian's docker-compose prints only YAML, and brings Python's parser for it along.
  const toJson = 'import json, sys, yaml; json.dump(yaml.safe_load(sys.stdin), sys.stdout)'
  return JSON.parse(execFileSync('/usr/bin/python3', ['-c', toJson], { input: stdout })).services
}
