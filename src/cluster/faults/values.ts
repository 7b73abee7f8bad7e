import { inputError } from '../../util/errors.js';
import { formatDuration } from '../../util/quantities.js';
import { commandLine } from '../../util/shell.js';
import type { KindDefinition } from './definition.js';
import type { Fields } from './fields.js';
import { formatTarget, resolveTarget } from './targets.js';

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

type TargetOnlyKind<Name extends string> = Pick<
  KindDefinition<Name, Pick<Fields, 'target'>, { kind: Name }, never>,
  'name' | 'fields' | 'plan' | 'describe'
>;

/** The common parts of a kind whose request has only a target, and whose effect has the kind's name. */
export function targetOnly<const Name extends string>(name: Name): TargetOnlyKind<Name> {
  return {
    name,
    fields: ({ target }) => ({ target }),
    plan: ({ target }, context) => ({
      effect: { kind: name },
      targets: resolveTarget(target, context),
    }),
    describe: (_, targets) => faultWords(name, targets),
  };
}
