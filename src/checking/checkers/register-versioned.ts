import type { Json, Operation } from '../history/types.js';
import { isPair } from '../history/values.js';
import { refuseOperation } from './describe.js';
import { linearizable } from './linearizable.js';
import type { Checker } from './types.js';
import { canonical } from './values.js';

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
  const answered = operations.filter(({ f, outcome }) => f !== 'read' || outcome === 'ok');
  const isReadOnly = ({ f }: Operation): boolean => f === 'read';
  return linearizable<[number, Json]>({ initial: [0, initial], step, isReadOnly })(
    answered,
    budget,
  );
};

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
