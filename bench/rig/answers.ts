/** The JSON of an API call that has to succeed. */
export async function succeeded(call) {
  const { status, text, json } = await call
  if (status !== 200) throw new Error(`The API answered ${status}: ${text}`)
  return json
}

/** Throws unless `response` is the one described. A fast wrong answer would be no result. */
export function checkAnswer(what, response, { status = 200, body, encoding, tier }) {
  const { 'content-encoding': sentEncoding, 'x-cache-tier': sentTier } = response.headers
  const problem =
    (response.status !== status && `status ${response.status}`) ||
    (body !== undefined && !response.bytes.equals(Buffer.from(body)) && 'the wrong body') ||
    (status === 200 && sentEncoding !== encoding && `the encoding ${sentEncoding}`) ||
    (tier !== undefined && sentTier !== tier && `the ${sentTier} tier`)
  if (problem) throw new Error(`${what} was answered with ${problem}`)
}
