import type { Operation } from '../../checking/history/types.js';
import { usualEffect } from './effect.js';
import type { OperationEffect, Workload } from './types.js';
import { fromWorkload } from './workload-error.js';

/** An operation neither changes nor reads anything unless it is `ok`. */
export type EffectOf = (operation: Operation) => OperationEffect;

export function effectsIn({
  name,
  check,
  effectOf = (each) => usualEffect(each, check),
}: Workload): EffectOf {
  return (operation) =>
    operation.outcome === 'ok'
      ? fromWorkload(name, () => ({ ...effectOf(operation) }))
      : { changed: false, read: false };
}

export function hadEffect({ changed, read }: OperationEffect): boolean {
  return changed || read;
}
