// A selection is `{ name, archive }` or `{ name, entries }`, where an entry is `{ path, file }`.

const ARCHIVE = /\.(zip|tar|tgz|tar\.gz)$/i

function ofLooseFiles(entries) {
  const [{ path, file } = {}] = entries
  const isArchive = entries.length === 1 && !path.includes('/') && ARCHIVE.test(path)
  return isArchive ? { name: path.replace(ARCHIVE, ''), archive: file } : { name: '', entries }
}

/** From a file input. */
export function ofInput(input) {
  const files = [...input.files]
  if (!input.webkitdirectory) return { name: files[0].name.replace(ARCHIVE, ''), archive: files[0] }
  const name = files[0]?.webkitRelativePath.split('/')[0] ?? ''
  return { name, entries: files.map((file) => ({ path: file.webkitRelativePath.slice(name.length + 1), file })) }
}

/** A reader gives a folder's entries a batch at a time. */
async function childrenOf(folder) {
  const reader = folder.createReader()
  const children = []
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))
    if (batch.length === 0) return children
    children.push(...batch)
  }
}

async function walk(items, prefix, onEntry) {
  for (const item of items) {
    const path = prefix + item.name
    if (item.isDirectory) await walk(await childrenOf(item), `${path}/`, onEntry)
    else onEntry({ path, file: await new Promise((resolve, reject) => item.file(resolve, reject)) })
  }
}

/** From a drop. Call it during the event, after which the items are gone. `onCount` may throw to stop it. */
export async function ofDrop({ items, files }, onCount) {
  const dropped = [...items].map((item) => item.webkitGetAsEntry()).filter(Boolean)
  if (!dropped.some((item) => item.isDirectory)) {
    return ofLooseFiles([...files].map((file) => ({ path: file.name, file })))
  }
  const entries = []
  const folder = dropped.length === 1 ? dropped[0] : undefined
  await walk(folder ? await childrenOf(folder) : dropped, '', (entry) => onCount(entries.push(entry)))
  return { name: folder?.name ?? '', entries }
}
