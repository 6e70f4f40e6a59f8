/**
 * Maps `items` with at most `concurrency` calls under way. After a failure no more are begun. Unlike `p-map`, it throws
 * only once the others have ended, so that the caller may then release what they were using.
 */
export async function inParallel<T, R>(
  items: Iterable<T>,
  concurrency: number,
  work: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const results: R[] = []
  const errors: unknown[] = []
  const queue = [...items].entries()
  const worker = async (): Promise<void> => {
    for (const [index, item] of queue) {
      if (errors.length > 0) return
      results[index] = await work(item, index)
    }
  }
  const workers = Array.from({ length: Math.max(1, concurrency) }, worker)
  await Promise.all(workers.map((done) => done.catch((error: unknown) => errors.push(error))))
  if (errors.length > 0) throw errors[0]
  return results
}
