// A correct service for each model, from which `simulate` makes valid histories of any length.
import { pick, simulatedEvents } from './histories.js';

const ok = (value) => ({ type: 'ok', value });
const FAIL = { type: 'fail' };
const TTL = 200;

/**
 * Each is one key of a service: `request(count)` is given a number that is new each time, and may
 * look at the state, as a client that has just read it would.
 */
const KEYS = {
  register(random) {
    let held = null;
    return {
      request: (count) =>
        pick(
          [
            { f: 'read' },
            { f: 'read' },
            { f: 'write', value: count },
            { f: 'cas', value: [held, count] },
          ],
          random,
        ),
      execute({ f, value }) {
        if (f === 'read') return ok(held);
        if (f === 'cas' && value[0] !== held) return ok(false);
        held = f === 'cas' ? value[1] : value;
        return ok();
      },
    };
  },
  /** About five elements at a time, and one that stays for good. */
  set(random) {
    const elements = new Set();
    let first;
    return {
      request(count) {
        first ??= count;
        if (count !== first && random() < 0.4) return { f: 'read' };
        if (elements.size <= 5) return { f: 'add', value: count };
        return { f: 'remove', value: pick([...elements].slice(1), random) };
      },
      execute({ f, value }) {
        if (f === 'read') return ok([...elements]);
        elements[f === 'add' ? 'add' : 'delete'](value);
        return ok();
      },
    };
  },
  counter(random) {
    let count = 0;
    return {
      request: () =>
        random() < 0.5 ? { f: 'read' } : { f: 'add', value: pick([1, 2, -1], random) },
      execute({ f, value }) {
        if (f === 'add') count += value;
        return ok(f === 'read' ? count : undefined);
      },
    };
  },
  bank(random) {
    const balances = [20, 20, 20, 20, 20];
    const account = () => Math.floor(random() * balances.length);
    return {
      request: () =>
        random() < 0.5
          ? { f: 'read' }
          : { f: 'transfer', value: { from: account(), to: account(), amount: 1 + account() } },
      execute({ f, value }) {
        if (f === 'read') return ok([...balances]);
        if (balances[value.from] < value.amount) return FAIL;
        balances[value.from] -= value.amount;
        balances[value.to] += value.amount;
        return ok();
      },
    };
  },
  mutex(random) {
    let held = false;
    return {
      request: () => ({ f: pick(['acquire', 'release'], random) }),
      execute({ f }) {
        if (held === (f === 'acquire')) return FAIL;
        held = !held;
        return ok();
      },
    };
  },
  /** Its TTL is long enough for the renewals to keep it alive. */
  lease(random) {
    let asked = false;
    let until = -1;
    return {
      request() {
        if (asked) return { f: pick(['keep-alive', 'observe'], random) };
        asked = true;
        return { f: 'grant', value: 100 * TTL };
      },
      execute({ f }, time) {
        const alive = time < until;
        if (f === 'grant' || (alive && f === 'keep-alive')) until = time + 100 * TTL;
        return ok(f === 'grant' ? undefined : alive ? 'alive' : 'gone');
      },
    };
  },
  lock(random) {
    let token = 0;
    let until = -1;
    return {
      request: () =>
        pick([{ f: 'read' }, { f: 'acquire', value: TTL }, { f: 'release', value: token }], random),
      execute({ f, value }, time) {
        const held = time < until;
        if (f === 'read') return ok(held ? token : null);
        if (f === 'release') {
          if (held && value === token) until = -1;
          return ok(held && value === token);
        }
        if (held) return FAIL;
        until = time + TTL;
        return ok(++token);
      },
    };
  },
  watch(random) {
    const log = [];
    return {
      request: (count) =>
        random() < 0.5
          ? { f: 'write', value: count }
          : { f: 'watch', value: { after: Math.max(0, log.length - 3), complete: random() < 0.5 } },
      execute: ({ f, value }) =>
        ok(f === 'write' ? log.push([log.length + 1, value]) : log.slice(value.after)),
    };
  },
  reservation(random) {
    let resource = { state: 'absent' };
    const change = (fields) => {
      resource = { ...fields, version: (resource.version ?? -1) + 1 };
      return 'ok';
    };
    const apply = (f, { operation, holder, reservation }) => {
      const { state } = resource;
      if (f === 'create')
        return state === 'absent' ? change({ state: 'available' }) : 'already_exists';
      if (f === 'reserve') {
        if (state !== 'available')
          return state === 'absent' ? 'resource_not_found' : 'resource_busy';
        return change({ state: 'reserved', holder, reservation: operation });
      }
      if (resource.reservation !== reservation) return 'stale_epoch';
      if (f === 'release') return change({ state: 'available' });
      return state === 'reserved' ? change({ ...resource, state: 'confirmed' }) : 'invalid_state';
    };
    return {
      request(operation) {
        const { state, holder, reservation } = resource;
        if (state === 'absent') return { f: 'create', value: { operation } };
        if (random() < 0.3) return { f: 'read' };
        if (state === 'available')
          return { f: 'reserve', value: { operation, holder: operation % 5 } };
        return {
          f: pick(['confirm', 'release'], random),
          value: { operation, holder, reservation },
        };
      },
      execute({ f, value }) {
        const { state, reservation, version } = resource;
        if (f === 'read') return ok({ state, reservation, version });
        const result = apply(f, value);
        const reserved = f === 'reserve' && result === 'ok';
        return ok(reserved ? { result, reservation: value.operation } : { result });
      },
    };
  },
  'list-append': (random) => store(random, 'append', 32),
  'rw-register': (random) => store(random, 'w', Infinity),
};

/** Transactions of one to three steps over eight slots. A slot's key is retired after `most` writes. */
function store(random, write, most) {
  const values = new Map();
  const slots = Array.from({ length: 8 }, (_, key) => ({ key, writes: 0 }));
  const step = () => {
    const slot = pick(slots, random);
    if (random() < 0.5) return ['r', slot.key, null];
    const written = [write, slot.key, ++slot.writes];
    if (slot.writes === most) Object.assign(slot, { key: slot.key + slots.length, writes: 0 });
    return written;
  };
  return {
    request: () => ({ f: 'txn', value: Array.from({ length: pick([1, 2, 3], random) }, step) }),
    execute: ({ value: steps }) =>
      ok(
        steps.map(([f, key, value]) => {
          if (f === 'r') return [f, key, values.get(key) ?? null];
          values.set(key, f === 'w' ? value : [...(values.get(key) ?? []), value]);
          return [f, key, value];
        }),
      ),
  };
}

/** The events of a valid history. The clients go on to a new key after each `perKey` requests. */
export function validEvents(model, { perKey = Infinity, ...options }) {
  const service = (random) => {
    const keys = new Map();
    let count = 0;
    return {
      request() {
        const key = perKey === Infinity ? undefined : `k${Math.floor(count / perKey)}`;
        if (!keys.has(key)) keys.set(key, KEYS[model](random));
        return { key, ...keys.get(key).request(++count) };
      },
      execute: (request, time) => keys.get(request.key).execute(request, time),
    };
  };
  return simulatedEvents(service, { seed: 1, ...options });
}
