/** The longest time up to `endMs` in which no call to a replica began. */
export function longestSilence(operations, replica, endMs) {
  const starts = operations.flatMap((each) =>
    each.replica === replica && each.invokeTime < endMs ? each.invokeTime : [],
  );
  return Math.max(...[...starts, endMs].map((time, index) => time - (starts[index - 1] ?? 0)));
}
