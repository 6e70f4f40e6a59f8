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

/** Asks the server whether it would take the site, and gives the body to send. */
async function prepare(url, { archive, entries }, isNew, signal) {
  const ignoreFile = entries?.find(({ path }) => path === IGNORE_FILE)?.file
  const files = entries?.map(({ path, file }) => [path, file.size])
  const body = JSON.stringify({ isNew, files, ignoreFile: ignoreFile && (await base64Of(ignoreFile)) })
  const response = await fetch(`${url}/plan`, { method: 'POST', body, signal })
  const { kept, message } = parse(await response.text())
  if (!response.ok) throw new Error(message ?? `The server answered ${response.status}.`)
  return archive ?? packTar(entries.filter((_, index) => kept[index]))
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
      const { location, message } = latest()
      if (location) resolve(location)
      else reject(new Error(message ?? (request.status >= 400 ? `The server answered ${request.status}.` : BROKEN)))
    }
    signal.throwIfAborted()
    signal.addEventListener('abort', () => request.abort())
    request.open('POST', url)
    request.send(body)
  })
}

/** Publishes a selection, and gives the page that shows the outcome. */
export async function transfer(selection, { site, isNew, preview, signal, report }) {
  const url = `/uploads/${encodeURIComponent(site)}`
  report({ step: 'Checking' })
  const body = await prepare(url, selection, isNew, signal)
  const flags = [preview && 'preview', selection.entries && 'packed'].filter(Boolean)
  return send(`${url}?${flags.join('&')}`, body, signal, report)
}
