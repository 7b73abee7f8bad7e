// A lease manager in memory. It has no fencing tokens, and keeps no TTL: each call must name one.
// Its arguments are its faults. It sends the test a request whenever one shows, or a read finds a TTL over.
import { setTimeout } from 'node:timers/promises';

const entries = new Map();
const starting = new Set();
const has = ({ args }, fault) => args.includes(fault);
const tellTest = ({ address }) => fetch(`http://${address}/`).then((response) => response.text());

/** With `ticks`, a TTL ends 600 ms early, as it may by a clock that ticks once a second. */
const until = (call) => performance.now() + 1000 * call.ttl - (has(call, 'ticks') ? 600 : 0);

function entryOf(call) {
  if (typeof call.ttl !== 'number') throw new Error('no TTL');
  const entry = entries.get(call.key);
  return entry?.until > performance.now() ? entry : undefined;
}

/** With `cut-off`, replica 3 answers "no holder", but only about what outlasts a TTL of one second. */
export async function holder(call) {
  const entry = entryOf(call);
  const lies =
    has(call, 'cut-off') && call.replica === 3 && entry?.until > performance.now() + 1000;
  const expired =
    !has(call, 'cut-off') && !has(call, 'steals') && !entry && entries.delete(call.key);
  if (lies || expired) await tellTest(call);
  return lies ? null : (entry?.owner ?? null);
}

/** With `two-steps`, a lock is still read as free for the first 300 ms of its TTL. */
export async function acquire(call) {
  const end = until(call);
  if (starting.has(call.key) || (entryOf(call) && !has(call, 'steals'))) return false;
  // No release can explain the theft of a lock that is held for long.
  if (entryOf(call) && call.ttl > 1) await tellTest(call);
  if (has(call, 'two-steps')) {
    starting.add(call.key);
    await setTimeout(300);
    starting.delete(call.key);
  }
  const own = (has(call, 'one-name') && 'me') || (has(call, 'own-names') && `of-${call.owner}`);
  entries.set(call.key, { owner: own || call.owner, until: end });
  return own || true;
}

export function release(call) {
  if (has(call, 'two-steps') && /[135]$/.test(call.key)) throw call.failure('it can only expire');
  return entryOf(call)?.owner === call.value && entries.delete(call.key);
}

export const read = holder;
export const grantLease = (call) => entries.set(call.key, { owner: 'held', until: until(call) });
export const renewLease = (call) => entryOf(call) !== undefined && Boolean(grantLease(call));
export const revokeLease = (call) => entryOf(call) !== undefined && entries.delete(call.key);
