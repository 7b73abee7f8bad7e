import { stripVTControlCharacters } from 'node:util';
import { printableLine } from '../util/printable.js';
import { displayable, paint } from './colour.js';

/** Results. All output goes through here or `printError`, which escape control characters. */
export function print(...lines: string[]): void {
  if (lines.length > 0) process.stdout.write(`${displayable(lines.join('\n'))}\n`);
}

/** Progress, warnings and errors. */
export function printError(...lines: string[]): void {
  process.stderr.write(`${displayable(lines.join('\n'))}\n`);
}

/** Prints `value` as JSON if that was asked for, and otherwise the lines made of it. */
export function show<T>(
  options: { json?: boolean },
  value: T,
  lines: (value: T) => string[],
): void {
  print(...(options.json ? [JSON.stringify(value, undefined, 2)] : lines(value)));
}

export function fields(values: Record<string, string | number | undefined>): string[] {
  return Object.entries(values).flatMap(([key, value]) =>
    value === undefined ? [] : printableLine(`${key}=${value}`),
  );
}

/** Aligned columns under a heading, or the one line `empty` where there are no rows. */
export function table(heading: string[], rows: string[][], empty: string): string[] {
  if (rows.length === 0) return [empty];
  const all = [heading.map((cell) => paint(process.stdout, 'bold', cell)), ...rows].map((row) =>
    row.map((cell) => displayable(cell).replaceAll('\n', '\\n').replaceAll('\t', '\\t')),
  );
  const width = (cell = ''): number => stripVTControlCharacters(cell).length;
  const widths = heading.map((_, column) =>
    all.reduce((most, row) => Math.max(most, width(row[column])), 0),
  );
  const pad = (cell: string, column: number): string =>
    cell + ' '.repeat((widths[column] ?? 0) - width(cell));
  return all.map((row) => row.map(pad).join('  ').trimEnd());
}

export function formatBytes(bytes: number): string {
  return bytes >= 2 ** 30
    ? `${(bytes / 2 ** 30).toFixed(1)} GiB`
    : `${Math.round(bytes / 2 ** 20)} MiB`;
}
