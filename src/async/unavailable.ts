/** The edge can't know the answer just now. A visitor gets 503, never 404. */
export class Unavailable extends Error {
  override readonly name = 'Unavailable'
}
