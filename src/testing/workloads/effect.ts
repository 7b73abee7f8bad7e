import type { Json, Operation } from '../../checking/history/types.js';
import type { Call, OperationEffect, Workload } from './types.js';
import { fromWorkload } from './workload-error.js';

const READS =
  /^(read|get|observe|watch|scan|range|query|select|lookup|list|fetch|contains|exists)$/i;
/** As in `get-all`, `getAll`, `GetAll` and `GET_ALL`. */
const FIRST_WORD = /^[A-Z]?[a-z]+|^[A-Z]+/;

/** What an `ok` operation did, going by the names and answers that the built-in models use. */
export function usualEffect(
  { f, input, output }: Operation,
  model: Workload['check'],
): OperationEffect {
  if (namesRead(f)) return { changed: false, read: true };
  if (f === 'txn' && Array.isArray(input)) {
    const reads = input.map((step) => Array.isArray(step) && step[0] === 'r');
    return { changed: reads.includes(false), read: reads.includes(true) };
  }
  if (isRefusal(output, model)) return { changed: false, read: false };
  // An increment that returns the count shows the state as well.
  return { changed: true, read: input === undefined && output !== undefined && output !== null };
}

/** Whether a call looks like one that changes nothing, before it has an answer. */
export function looksLikeRead({ f, value }: Pick<Call, 'f' | 'value'>): boolean {
  if (f !== 'txn' || !Array.isArray(value)) return namesRead(f);
  return value.every((step) => Array.isArray(step) && step[0] === 'r');
}

function namesRead(f: string): boolean {
  return READS.test(FIRST_WORD.exec(f)?.[0] ?? '');
}

/** The service answered, and its answer was no. */
function isRefusal(output: Json | undefined, model: Workload['check']): boolean {
  if (output === false || (model === 'lease' && output === 'gone')) return true;
  const { result } = Object(output) as { result?: unknown };
  return model === 'reservation' && typeof result === 'string' && result !== 'ok';
}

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
