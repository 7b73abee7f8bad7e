/** An asynchronous function whose code is loaded when it is called. */
export function lazily<F extends (...args: never[]) => Promise<unknown>>(
  load: () => Promise<F>,
): F {
  return (async (...args) => (await load())(...args)) as F;
}
