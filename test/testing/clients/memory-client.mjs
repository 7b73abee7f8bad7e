// Every operation, on a correct service that lives in this module. Its argument names a mistake.
const [values, lists, locks, leases, changes] = Array.from({ length: 5 }, () => new Map());
let counter = 0;
const listOf = (from, key) => from.get(key) ?? from.set(key, []).get(key);
const live = (from, key) => (from.get(key)?.until > performance.now() ? from.get(key) : undefined);
const until = (ttl) => performance.now() + 1000 * ttl;

export function read({ key, args: [mistake] }) {
  if (live(leases, key)) return 'held';
  if (values.has(key)) return Buffer.from(values.get(key));
  return mistake === 'undefined' ? undefined : mistake === 'empty' ? '' : null;
}
export const staleRead = read;

export function write({ key, value, replica, failure, args: [mistake] }) {
  if (mistake === 'followers' && replica !== 2) throw failure('not the leader');
  if (mistake === 'throws') throw new Error('no such method');
  return values.set(key, value);
}

export function cas({ key, value: [expected, next], args: [mistake] }) {
  if (values.get(key) !== expected && mistake !== 'cas') return 0;
  return values.set(key, next) && 1;
}

export const add = ({ key, value }) => listOf(lists, key).push(value);
export const elements = ({ key }) => new Set(listOf(lists, key).map(String));

export function txn({ value: steps, args: [mistake] }) {
  return steps.map(([f, key, value]) => {
    if (f === 'append') add({ key, value });
    return [f, key, f === 'r' && mistake !== 'echo' ? [...listOf(lists, key)] : value];
  });
}

export const holder = ({ key }) => live(locks, key)?.token ?? null;
export function acquire({ key, value: ttl, args: [mistake] }) {
  if (live(locks, key)) return null;
  locks.set(key, { token: mistake === 'token' ? 1 : ++counter, until: until(ttl) });
  return BigInt(locks.get(key).token);
}
export const release = ({ key, value }) => holder({ key }) === value && locks.delete(key);

export const grantLease = ({ key, value: { ttl } }) => leases.set(key, { ttl, until: until(ttl) });
export function renewLease({ key }) {
  const lease = live(leases, key);
  if (lease) lease.until = until(lease.ttl);
  return lease !== undefined;
}
export const revokeLease = ({ key }) => live(leases, key) !== undefined && leases.delete(key);

export const writeWithRevision = ({ key, value }) =>
  listOf(changes, key).push([++counter, value]) && counter;
export const revisionOf = ({ key }) => listOf(changes, key).at(-1)?.[0] ?? 0;
export const watch = ({ key, value: { after } }) =>
  listOf(changes, key).filter(([revision]) => revision > after);
