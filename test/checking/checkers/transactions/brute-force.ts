/*
 * Decides each level by running the transactions in every order that the level permits. It knows
 * nothing of dependency graphs. An unknown transaction runs or is left out, and its reads say nothing.
 */
const shown = (value) => JSON.stringify(value?.length === 0 ? null : value);
const stepsOf = ({ outcome, input, output }) => (outcome === 'ok' ? output : input);
const writtenKeys = (operation) => stepsOf(operation).flatMap(([f, key]) => (f === 'r' ? [] : key));
const without = (items, item) => items.filter((each) => each !== item);

export function bruteForce(operations, level) {
  const possible = operations.filter(({ outcome }) => outcome !== 'fail');
  if (level === 'snapshot-isolation') return interleave(possible, [], {}, new Set());
  return serialise(possible, [{}], level);
}

/** The transaction's writes on top of `state`, unless a read is in none of the `visible` states. */
function run(operation, state, visible) {
  const own = {};
  for (const [f, key, value] of stepsOf(operation)) {
    if (f === 'w') own[key] = value;
    else if (f === 'append') own[key] = [...(own[key] ?? state[key] ?? []), value];
    else if (operation.outcome === 'ok') {
      const candidates = key in own ? [own] : visible;
      if (!candidates.some((each) => shown(each[key] ?? null) === shown(value))) return undefined;
    }
  }
  return own;
}

/** One transaction at a time. Under read committed, each read may see any earlier state. */
function serialise(waiting, states, level) {
  const required = waiting.filter(({ outcome }) => outcome === 'ok');
  if (required.length === 0) return true;
  const state = states.at(-1);
  return waiting.some((operation) => {
    const overtakes = required.some(({ completeIndex }) => completeIndex < operation.invokeIndex);
    if (level === 'strict-serializable' && overtakes) return false;
    const writes = run(operation, state, level === 'read-committed' ? states : [state]);
    if (!writes) return false;
    return serialise(without(waiting, operation), [...states, { ...state, ...writes }], level);
  });
}

/** Starts and commits in any order. Two transactions that write one key are never open together. */
function interleave(waiting, open, state, failed) {
  if (open.length === 0 && waiting.every(({ outcome }) => outcome !== 'ok')) return true;
  const point = JSON.stringify([
    waiting.map(({ invokeIndex }) => invokeIndex),
    open.map(({ operation }) => operation.invokeIndex).sort(),
    state,
  ]);
  if (failed.has(point)) return false;
  failed.add(point);
  const commit = (each) =>
    interleave(waiting, without(open, each), { ...state, ...each.writes }, failed);
  const start = (operation) => {
    const keys = writtenKeys(operation);
    if (open.some(({ writes }) => keys.some((key) => key in writes))) return false;
    const writes = run(operation, state, [state]);
    if (!writes) return false;
    return interleave(without(waiting, operation), [...open, { operation, writes }], state, failed);
  };
  return open.some(commit) || waiting.some(start);
}
