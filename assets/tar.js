const BLOCK = 512
const encoder = new TextEncoder()

const padding = (size) => new Uint8Array((BLOCK - (size % BLOCK)) % BLOCK)

function header(name, size, type) {
  const block = new Uint8Array(BLOCK)
  const put = (offset, text) => block.set(encoder.encode(text), offset)
  const octal = (value, digits) => value.toString(8).padStart(digits, '0')
  put(0, name)
  put(100, octal(0o644, 7))
  for (const offset of [108, 116, 136]) put(offset, octal(0, 7))
  put(124, octal(size, 11))
  put(156, type)
  put(257, 'ustar\u000000')
  // The checksum counts its own field as spaces.
  put(148, ' '.repeat(8))
  const sum = block.reduce((total, byte) => total + byte, 0)
  put(148, `${octal(sum, 6)}\0`)
  return block
}

/** A pax record begins with its length, which counts its own digits. */
function paxRecord(key, value) {
  const rest = ` ${key}=${value}\n`
  const size = encoder.encode(rest).length
  return encoder.encode(`${size + String(size + String(size).length).length}${rest}`)
}

function headersOf(path, size) {
  if (/^[ -~]{1,100}$/.test(path)) return [header(path, size, '0')]
  const record = paxRecord('path', path)
  return [header('pax', record.length, 'x'), record, padding(record.length), header('file', size, '0')]
}

/** A tar of `{ path, file }` entries. It only refers to the files, which the browser reads as it sends them. */
export function packTar(entries) {
  const parts = entries.flatMap(({ path, file }) => [...headersOf(path, file.size), file, padding(file.size)])
  return new Blob([...parts, new Uint8Array(2 * BLOCK)])
}
