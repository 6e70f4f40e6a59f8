import { ofDrop, ofInput } from './selection.js'
import { transfer } from './transfer.js'

const UNITS = ['B', 'KiB', 'MiB', 'GiB']

const form = document.querySelector('[data-upload]')
const part = (name) => form.querySelector(`[data-${name}]`)
const nameField = form.elements.namedItem('name')
let running
/** What was last chosen, so that a refused name can be mended without choosing again. */
let chosen

function formatBytes(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1)
  return `${(bytes / 1024 ** power).toFixed(power > 0 ? 1 : 0)} ${UNITS[power]}`
}

const slugOf = (text) =>
  text
    .toLowerCase()
    .replace(/[^a-z\d]+/g, '-')
    .replace(/^-|-$/g, '')

function report({ step, done, total, amount = total ? `${formatBytes(done)} of ${formatBytes(total)}` : '' }) {
  const bar = form.querySelector('progress')
  if (total) bar.value = done / total
  else bar.removeAttribute('value')
  // A screen reader would say the same word again at each write.
  if (part('step').textContent !== step) part('step').textContent = step
  part('amount').textContent = amount
}

function show(isBusy, problem = '') {
  form.ariaBusy = isBusy ? 'true' : null
  part('idle').hidden = isBusy
  part('busy').hidden = !isBusy
  part('problem').hidden = problem === ''
  part('problem').textContent = problem
  part('retry').hidden = problem === '' || !chosen
}

/** Shows the server's question, and gives whether to go on. Escape says no. */
function ask({ title, reasons }) {
  const dialog = part('question')
  part('title').textContent = title
  part('reasons').replaceChildren(
    ...reasons.map((textContent) => Object.assign(document.createElement('p'), { textContent })),
  )
  dialog.returnValue = ''
  dialog.showModal()
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'yes'), { once: true })
  })
}

async function upload(select) {
  if (running) return
  running = new AbortController()
  const { signal } = running
  show(true)
  try {
    chosen = undefined
    chosen = await select((count) => {
      signal.throwIfAborted()
      report({ step: 'Reading the folder', amount: `${count.toLocaleString('en')} files` })
    })
    if (nameField) nameField.value = nameField.value.trim() || slugOf(chosen.name)
    const site = form.dataset.site ?? nameField.value
    if (site === '') throw new Error('Give the site a name.')
    const preview = form.elements.preview?.checked
    const next = await transfer(chosen, { site, isNew: Boolean(nameField), preview, signal, report, ask })
    running = undefined
    if (next) location.assign(next)
    else show(false)
  } catch (error) {
    running = undefined
    show(false, signal.aborted ? 'The upload was cancelled.' : error.message)
    nameField?.focus()
  }
}

for (const input of form.querySelectorAll('[type=file]')) {
  input.addEventListener('change', () => {
    if (input.files.length === 0) return
    const selection = ofInput(input)
    // Or choosing the same folder again would be no change.
    input.value = ''
    upload(() => selection)
  })
}

form.addEventListener('submit', (event) => {
  event.preventDefault()
  const selection = chosen
  if (selection) upload(() => selection)
  else form.querySelector('[type=file]').click()
})
part('cancel').addEventListener('click', () => running?.abort())
for (const button of part('question').querySelectorAll('button')) {
  button.addEventListener('click', () => part('question').close(button.value))
}

// The whole page takes the drop, since a near miss would make the browser leave for the file.
const hasFiles = (event) => event.dataTransfer.types.includes('Files')
addEventListener('dragover', (event) => {
  if (!hasFiles(event)) return
  event.preventDefault()
  part('drop').toggleAttribute('data-over', true)
})
addEventListener('dragleave', () => part('drop').removeAttribute('data-over'))
addEventListener('drop', (event) => {
  if (!hasFiles(event)) return
  event.preventDefault()
  part('drop').removeAttribute('data-over')
  upload((onCount) => ofDrop(event.dataTransfer, onCount))
})
addEventListener('beforeunload', (event) => running && event.preventDefault())
addEventListener('pageshow', ({ persisted }) => persisted && show(false))
