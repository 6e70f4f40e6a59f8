const POLL_MS = 2000

function enableCopying(button) {
  button.hidden = false
  button.addEventListener('click', async () => {
    await navigator.clipboard.writeText(button.dataset.copy)
    button.toggleAttribute('data-copied', true)
    setTimeout(() => button.removeAttribute('data-copied'), 1500)
  })
}

/** A second click would make a second token, and hide the first. */
function submitOnce(form) {
  form.addEventListener('submit', (event) => {
    if (form.ariaBusy) event.preventDefault()
    form.ariaBusy = 'true'
  })
  addEventListener('pageshow', () => form.removeAttribute('aria-busy'))
}

/** Loading this page again would cancel the link that has just been followed. */
let isLeaving = false

const isInUse = () =>
  isLeaving ||
  document.querySelector('[aria-busy], :popover-open') ||
  [...document.querySelectorAll('input')].some((input) => input.type === 'text' && input.value !== input.defaultValue)

/** Loads the page again once nothing on it is pending, unless that would lose someone's work. */
async function awaitPending() {
  if (!document.hidden && !isInUse()) {
    const response = await fetch(location.href).catch(() => undefined)
    const page = response && new DOMParser().parseFromString(await response.text(), 'text/html')
    if (page && !page.querySelector('[data-pending]') && !isInUse()) return location.reload()
  }
  setTimeout(awaitPending, POLL_MS)
}

if (navigator.clipboard) document.querySelectorAll('[data-copy]').forEach(enableCopying)
document.querySelectorAll('form[method=post]').forEach(submitOnce)
if (document.querySelector('[data-pending]')) {
  for (const type of ['beforeunload', 'pageshow']) {
    addEventListener(type, () => {
      isLeaving = type === 'beforeunload'
    })
  }
  setTimeout(awaitPending, POLL_MS / 2)
}
