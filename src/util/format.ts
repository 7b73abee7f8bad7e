export function formatNumber(value: number): string {
  return value.toLocaleString('en-US');
}

/**
 * A length of time for people to read: `4.21 ms` and `1.5 s`, or `40 s` and `12 min` when it is
 * `rounded`. `formatDuration` writes the exact form, which files and flags take.
 */
export function formatTime(milliseconds: number, { rounded = false } = {}): string {
  if (!rounded) {
    const [value, unit] = milliseconds < 1000 ? [milliseconds, 'ms'] : [milliseconds / 1000, 's'];
    return `${formatNumber(Number(value.toPrecision(3)))} ${unit}`;
  }
  const seconds = Math.round(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** Seconds with a fixed number of decimals, so that times in one list can be compared: `12.0 s`. */
export function formatSeconds(milliseconds: number, decimals = 1): string {
  return `${(milliseconds / 1000).toFixed(decimals)} s`;
}

/** An ISO 8601 time as `2026-03-14 09:15:02 UTC`. */
export function formatUtc(time: string): string {
  return time.replace('T', ' ').replace(/(\.\d+)?Z$/, ' UTC');
}

/** `1 run`, `2 runs`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** `crash:2,pause:1`, or `none`. */
export function formatCounts(counts: readonly (readonly [string, number])[]): string {
  return counts.map(([name, count]) => `${name}:${count}`).join(',') || 'none';
}
