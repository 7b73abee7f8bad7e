import { inputError } from '../../util/errors.js';
import { formatDuration } from '../../util/quantities.js';
import { commandLine } from '../../util/shell.js';
import { formatTarget } from './targets.js';

export const DAY_MS = 86_400_000;

/** `10%`, or a number from 0 to 1. */
export type Share = string | number;

/** A time that is not zero, and no further from it than `most`. */
export function bounded(name: string, milliseconds: number, most: number): number {
  if (milliseconds !== 0 && Math.abs(milliseconds) <= most) return milliseconds;
  throw inputError(
    `${formatDuration(milliseconds)} is out of range for "${name}".`,
    `Give more than zero, and at most ${formatDuration(most)}.`,
  );
}

export function formatShare(share: number): string {
  return `${Number((share * 100).toPrecision(12))}%`;
}

/** The arguments of `fault` for a kind that takes a target and then `rest`. */
export function faultWords(kind: string, targets: number[], ...rest: (string | number)[]): string {
  return commandLine([kind, formatTarget(targets), ...rest.map(String)]);
}
