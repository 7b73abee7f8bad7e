import type { Json, Operation } from '../history/types.js';
import { isPair } from '../history/values.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation, show } from './describe.js';
import { stepOf } from './linearizable.js';
import { decodeState, encodeState } from './model-states.js';
import { search } from './search.js';
import type { Checker } from './types.js';
import { canonical } from './values.js';
import { versionBound } from './version-bound.js';
import { deadEnd } from './violations.js';

type Pair = [Json, Json];

/**
 * Jepsen's etcd test wraps each value as `[version value]`, with no version in the invocation.
 * A read invoked with `[nil nil]` shows that, and so does a write whose answer fills the version in.
 */
export function isVersioned(operations: readonly Operation[]): boolean {
  return (
    operations.every(({ input }) => isPair(input) && input[0] === null) &&
    operations.some(({ f, output }) => f === 'read' || (isPair(output) && output[0] !== null))
  );
}

/** A register whose version is 0 at first, and one more with each write. */
export const checkVersioned: Checker = async (operations, budget, { initial = null } = {}) => {
  operations.forEach(validate);
  return checkByKey(operations, budget, (own, memoryBytes) => checkKey(own, memoryBytes, initial));
};

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
  initial: Json,
): Generator<void, KeyResult> {
  const model = { step, isReadOnly: ({ f }: Operation): boolean => f === 'read' };
  const steps = operations
    .filter(({ f, outcome }) => outcome === 'ok' || (outcome === 'unknown' && f !== 'read'))
    .map((operation) => {
      const { f, input, outcome } = operation;
      const own = stepOf(model, operation);
      return outcome === 'ok' ? own : { ...own, equivalenceKey: `${f} ${canonical(input)}` };
    });
  const bound = versionBound(operations, ({ output }) => (output as Pair)[0]);
  const taken = new Set<Json>();
  for (const { f, outcome, output } of operations) {
    if (f !== 'read' && outcome === 'ok') taken.add((output as Pair)[0]);
  }
  // A write of unknown outcome can only make a version that no acknowledged write made.
  const result = yield* search(encodeState([0, initial]), steps, memoryBytes, (state, deadline) => {
    const next = (decodeState(state) as [number, Json])[0] + 1;
    return next > bound(deadline) || taken.has(next) ? undefined : '';
  });
  if (result.verdict !== 'invalid') return result;
  const state = `the state ${show(decodeState(result.furthest.state))}`;
  return { verdict: 'invalid', explain: () => deadEnd(result.furthest, state) };
}

function step(state: [number, Json], { f, input, output }: Operation): [number, Json] | undefined {
  const [version, value] = state;
  const [, argument] = input as Pair;
  const [reported, seen] = (output ?? input) as Pair;
  const [expected, next] =
    f === 'read' ? [seen, value] : f === 'cas' ? (argument as Pair) : [value, argument];
  const after = f === 'read' ? version : version + 1;
  const fits = (reported ?? after) === after && canonical(expected) === canonical(value);
  if (!fits) return undefined;
  return f === 'read' ? state : [after, next];
}

function validate(operation: Operation): void {
  const { f, input, output, outcome } = operation;
  const known = f === 'read' || f === 'write' || (f === 'cas' && isPair((input as Pair)[1]));
  if (known && (outcome !== 'ok' || isPair(output))) return;
  const expected = 'with versions, it takes read, write and cas, each of [VERSION, VALUE]';
  throw refuseOperation('register', operation, expected);
}
