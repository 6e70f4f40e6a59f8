import { packTar } from './tar.js'

const IGNORE_FILE = '.wispignore'
const BROKEN = 'The connection broke, or a file changed while it was being sent. Try again.'

function parse(line) {
  try {
    return JSON.parse(line)
  } catch {
    return {}
  }
}

async function base64Of(file) {
  return btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(''))
}

/** Asks the server whether it would take the site, and gives the body to send with what the server said. */
async function prepare(url, { archive, entries }, isNew, signal) {
  const ignoreFile = entries?.find(({ path }) => path === IGNORE_FILE)?.file
  const files = entries?.map(({ path, file }) => [path, file.size])
  const body = JSON.stringify({ isNew, files, ignoreFile: ignoreFile && (await base64Of(ignoreFile)) })
  const response = await fetch(`${url}/plan`, { method: 'POST', body, signal })
  const { kept, leftOut, question, message } = parse(await response.text())
  if (!response.ok) throw new Error(message ?? `The server answered ${response.status}.`)
  return { body: archive ?? packTar(entries.filter((_, index) => kept[index])), leftOut, question }
}

/** By XMLHttpRequest, since `fetch` tells nothing of an upload's progress. */
function send(url, body, signal, report) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest()
    const latest = () => parse(request.responseText.trimEnd().split('\n').at(-1))
    request.upload.onprogress = ({ loaded, total }) => report({ step: 'Uploading', done: loaded, total })
    request.upload.onload = () => report({ step: 'Publishing' })
    request.onprogress = () => latest().step && report(latest())
    request.onloadend = () => {
      const { location, question, message } = latest()
      if (location || question) resolve({ location, question })
      else reject(new Error(message ?? (request.status >= 400 ? `The server answered ${request.status}.` : BROKEN)))
    }
    signal.throwIfAborted()
    signal.addEventListener('abort', () => request.abort())
    request.open('POST', url)
    request.send(body)
  })
}

/** Publishes a selection, and gives the page that shows the outcome, or nothing if `ask` was answered no. */
export async function transfer(selection, { site, isNew, preview, signal, report, ask }) {
  const url = `/uploads/${encodeURIComponent(site)}`
  report({ step: 'Checking' })
  const { body, leftOut, question } = await prepare(url, selection, isNew, signal)
  const flags = [preview && 'preview', selection.entries && 'packed', leftOut].filter(Boolean)
  const sendWith = (...more) => send(`${url}?${[...flags, ...more].join('&')}`, body, signal, report)
  if (preview) return (await sendWith()).location

  // What is in an archive, and what its rules do, is known only once it has arrived.
  const outcome = question ? { question } : await sendWith('ask')
  if (!outcome.question) return outcome.location
  report({ step: 'Waiting for your answer' })
  return (await ask(outcome.question)) ? (await sendWith()).location : undefined
}
