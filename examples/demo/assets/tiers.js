const list = document.querySelector('#tiers')

document.querySelector('#fetch').addEventListener('click', async () => {
  const started = performance.now()
  const response = await fetch('assets/marsh.txt', { cache: 'no-store' })
  const item = document.createElement('li')
  item.textContent = `${response.headers.get('x-cache-tier')} · ${Math.round(performance.now() - started)} ms`
  list.append(item)
  if (list.children.length > 4) list.firstElementChild.remove()
})
