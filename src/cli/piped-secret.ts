import { buffer } from 'node:stream/consumers'
import { decodeText } from '../site/decode-text.ts'

/** All of standard input, without the line ends that a shell or an editor has added. */
export async function readPipedSecret(): Promise<string> {
  const secret = decodeText(await buffer(process.stdin)).replace(/^[\r\n]+|[\r\n]+$/g, '')
  if (secret.includes('\ufffd')) throw new Error('Standard input is not UTF-8 text')
  return secret
}
