// Asks for one page again and again, in a thread of its own. For each message it answers its longest wait since the last.
import { get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { parentPort, workerData } from 'node:worker_threads'

const { port, host } = workerData
let isAsked = false
parentPort.on('message', () => {
  isAsked = true
})

for (let longest = 0; ; await sleep(5)) {
  const startedAt = performance.now()
  const response = await new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, headers: { host } }, resolve).on('error', reject)
  })
  await response.toArray()
  if (response.statusCode !== 200) throw new Error(`The bystander got ${response.statusCode}`)
  longest = Math.max(longest, performance.now() - startedAt)
  if (!isAsked) continue
  parentPort.postMessage(longest)
  ;[longest, isAsked] = [0, false]
}
