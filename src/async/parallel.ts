/**
 * Maps `items` with at most `width` calls under way. After a failure no more are begun, and it is thrown only once
 * the others have ended, so that the caller may then release what they were using.
 */
export async function inParallel<T, R>(
  items: readonly T[],
  width: number,
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = []
  const errors: unknown[] = []
  const queue = items.entries()
  const worker = async (): Promise<void> => {
    for (const [index, item] of queue) {
      if (errors.length > 0) return
      results[index] = await work(item)
    }
  }
  await Promise.all(Array.from({ length: width }, () => worker().catch((error: unknown) => errors.push(error))))
  if (errors.length > 0) throw errors[0]
  return results
}
