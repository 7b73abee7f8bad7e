import { expect, test } from 'vitest';
import { checkReservation } from '../../../src/checking/checkers/reservation.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import { BUDGET, compare, history, pick, rare, simulate } from './histories.js';

const command = (f, input, answer) =>
  typeof answer === 'string' ? [f, input, answer] : [f, input, 'ok', answer];
const reserve = (operation, holder, answer) => command('reserve', { operation, holder }, answer);
const settle = (f) => (operation, holder, reservation, answer) =>
  command(f, { operation, holder, reservation }, answer);
const confirm = settle('confirm');
const release = settle('release');
const read = (state, reservation, version) => [
  'read',
  undefined,
  'ok',
  { state, reservation, version },
];
const got = (reservation) => ({ result: 'ok', lsn: reservation, reservation });
const OK = { result: 'ok' };
const BUSY = { result: 'resource_busy' };

/** Creates the resource, then runs the calls one after another. */
function check(...calls) {
  const all = [command('create', { operation: 0 }, OK), ...calls];
  return checkReservation(
    history(...all.map((call, index) => [2 * index, 2 * index + 1, ...call])),
    BUDGET,
  );
}

test.each([
  ['two holders', /two holders/, [reserve(1, 'a', got(2)), reserve(2, 'b', got(3))]],
  ['a lost reservation', /was lost/, [reserve(1, 'a', got(2)), read('available')]],
  [
    'a reservation unknown to its confirm',
    /was lost/,
    [reserve(1, 'a', got(2)), confirm(2, 'a', 2, { result: 'reservation_not_found' })],
  ],
  [
    'a lost confirm',
    /confirmed under/,
    [reserve(1, 'a', got(2)), confirm(2, 'a', 2, OK), read('reserved', 2)],
  ],
  [
    'a lost release',
    /available/,
    [reserve(1, 'a', got(2)), release(2, 'a', 2, OK), reserve(3, 'b', BUSY)],
  ],
  ['a lost resource', /available/, [reserve(1, 'a', { result: 'resource_not_found' })]],
  ['a resource created twice', /available/, [command('create', { operation: 1 }, OK)]],
  [
    'a release by another holder',
    /reserved under/,
    [reserve(1, 'a', got(2)), release(2, 'b', 2, OK)],
  ],
  [
    'a reservation swapped for another',
    /reservation 2/,
    [reserve(1, 'a', got(2)), read('reserved', 3)],
  ],
  ['a retry with another answer', /retry/, [reserve(1, 'a', got(2)), reserve(1, 'a', BUSY)]],
  [
    'a retry that ran again',
    /retry/,
    [reserve(1, 'a', got(2)), release(2, 'a', 2, OK), reserve(1, 'a', got(4))],
  ],
  [
    'an unanswered attempt and its retry that both ran',
    /explains/,
    [reserve(1, 'a', 'unknown'), reserve(1, 'a', BUSY)],
  ],
  [
    'unanswered attempts that both ran',
    /explains/,
    [
      reserve(1, 'a', 'unknown'),
      read('reserved', 2),
      release(2, 'a', 2, OK),
      reserve(1, 'a', 'unknown'),
      read('reserved', 4),
    ],
  ],
  ['a change that only the version shows', /version 0/, [read('available', undefined, 2)]],
  [
    'a failed reserve that took effect',
    /available/,
    [reserve(1, 'a', 'fail'), read('reserved', 2)],
  ],
  [
    'a released reservation that comes back',
    /explains/,
    [
      reserve(1, 'a', got(2)),
      release(2, 'a', 2, OK),
      reserve(3, 'b', 'unknown'),
      read('reserved', 2),
    ],
  ],
])('catches %s', async (_, message, calls) => {
  const { verdict, violations } = await check(...calls);
  expect(verdict).toBe('invalid');
  expect(violations[0].message).toMatch(message);
});

test.each([
  [
    'a retry that reports an earlier success',
    [reserve(1, 'a', 'unknown'), reserve(2, 'b', BUSY), reserve(1, 'a', got(2))],
  ],
  [
    'a retry answered after the release',
    [
      reserve(1, 'a', got(2)),
      release(2, 'a', 2, OK),
      reserve(1, 'a', got(2)),
      read('available', undefined, 2),
    ],
  ],
  [
    'an unknown reserve that lands late',
    [reserve(1, 'a', 'unknown'), read('available'), read('reserved', 2, 1), confirm(2, 'a', 2, OK)],
  ],
  [
    'the later of two unknown reserves',
    [reserve(1, 'a', 'unknown'), reserve(2, 'b', 'unknown'), release(3, 'b', 2, OK)],
  ],
  [
    'an unknown release',
    [reserve(1, 'a', got(2)), release(2, 'a', 2, 'unknown'), reserve(3, 'b', got(4))],
  ],
  [
    'a refused retry of an unknown attempt',
    [reserve(1, 'a', 'unknown'), reserve(1, 'a', 'fail'), read('reserved', 2)],
  ],
  [
    'reads without an answer',
    [
      ['read', undefined, 'fail'],
      ['read', undefined, 'unknown'],
    ],
  ],
  ['a field of its own', [reserve(1, 'a', { ...got(2), deadline: 9 })]],
  [
    'full tables',
    [
      reserve(1, 'a', { result: 'reservation_table_full' }),
      reserve(2, 'a', { result: 'operation_table_full' }),
      reserve(2, 'a', got(3)),
    ],
  ],
])('accepts %s', async (_, calls) => {
  expect((await check(...calls)).verdict).toBe('valid');
});

test.each([
  [/it takes create/, ['write', 1]],
  [/holder/, command('reserve', { operation: 1 }, OK)],
  [/state/, read('sold')],
  [/"versoin" and no "version"/, ['read', undefined, 'ok', { state: 'available', versoin: 9 }]],
  [/"reservation_id" and no "reservation"/, reserve(1, 'a', { result: 'ok', reservation_id: 2 })],
  [/"LSN" and no "lsn"/, reserve(1, 'a', { result: 'ok', LSN: 2 })],
  [/must be "resource_busy"/, reserve(1, 'a', { result: 'resource-busy' })],
  [/must be "resource_busy"/, reserve(1, 'a', { result: 'ResourceBusy' })],
  [/must be "ok"/, reserve(1, 'a', { result: 'OK' })],
])('refuses an operation that breaks the rule %s', async (message, call) => {
  await expect(check(call)).rejects.toThrow(message);
});

/** A reservation service, and clients that retry some of their commands. */
const reservations = (bug) => (random) => {
  const resources = new Map();
  const answers = new Map();
  const retries = [];
  const owned = [];
  let lsn = 0;
  let operation = 0;
  const apply = (f, key, { holder, reservation }) => {
    const resource = resources.get(key);
    const change = (fields) =>
      resources.set(key, { ...fields, version: (resource?.version ?? -1) + 1 }) && OK;
    if (f === 'create')
      return resource ? { result: 'already_exists' } : change({ state: 'available' });
    if (f === 'reserve') {
      if (!resource) return { result: 'resource_not_found' };
      if (resource.state !== 'available') return BUSY;
      if (bug !== 'forgets reservations' || random() > 0.2)
        change({ state: 'reserved', holder, reservation: lsn });
      return got(lsn);
    }
    if (resource?.reservation !== reservation) return { result: 'stale_epoch' };
    if (resource.holder !== holder) return { result: 'holder_mismatch' };
    if (f === 'release') return change({ state: 'available' });
    return resource.state === 'reserved'
      ? change({ ...resource, state: 'confirmed' })
      : { result: 'invalid_state' };
  };
  return {
    request() {
      if (retries.length > 0 && random() < 0.3) return retries.shift();
      const f = pick(
        ['create', 'reserve', 'reserve', 'confirm', 'release', 'release', 'read'],
        random,
      );
      const key = `r${Math.floor(random() * 3)}`;
      const holder = Math.floor(random() * 3);
      const value = { operation: operation++ };
      if (f === 'create') return { f, key, value };
      if (f === 'reserve') return { f, key, value: { ...value, holder } };
      const own = pick(owned.slice(-4), random);
      if (f === 'read' || !own) return { f: 'read', key };
      return {
        f,
        key: own.key,
        value: { ...value, holder: own.holder ?? holder, reservation: own.reservation },
      };
    },
    execute({ f, key, value }) {
      const { state = 'absent', reservation, version } = resources.get(key) ?? {};
      if (f === 'read') return { type: 'ok', value: { state, reservation, version } };
      if (!answers.has(value.operation) || bug === 'runs retries again') {
        answers.set(value.operation, { lsn: ++lsn, ...apply(f, key, value) });
      }
      return { type: 'ok', value: answers.get(value.operation) };
    },
    learn(request, { type, value }) {
      if (request.f !== 'read' && random() < (type === 'ok' ? 0.05 : 0.6)) retries.push(request);
      if (value?.reservation)
        owned.push({
          key: request.key,
          holder: request.value?.holder,
          reservation: value.reservation,
        });
    },
  };
};

test.each([
  ['is correct', 'valid'],
  ['forgets reservations', 'invalid'],
  ['runs retries again', 'invalid'],
])('with time-outs, a service that %s is %s', async (bug, verdict) => {
  for (let seed = 0; seed < 20; seed++) {
    const events = simulate(reservations(bug), { seed, operations: 1500, timeouts: 0.2 });
    expect((await checkReservation(pairEvents(events), BUDGET)).verdict).toBe(verdict);
  }
});

test('finds a violation at the very end of a long history with time-outs', async () => {
  for (let seed = 0; seed < 3; seed++) {
    const events = simulate(reservations('is correct'), { seed, operations: 3000, timeouts: 0.2 });
    events.push(
      { process: 0, type: 'invoke', f: 'read', key: 'r0' },
      { process: 0, type: 'ok', f: 'read', value: { state: 'absent' } },
    );
    expect((await checkReservation(pairEvents(events), BUDGET)).verdict).toBe('invalid');
  }
});

/**
 * Tries every order of the commands, and every id for a reserve that was never answered. The
 * attempts of a command count as one, from the first to the first answer.
 */
function fits(operations) {
  const commands = new Map();
  for (const each of operations.filter(({ outcome }) => outcome !== 'fail')) {
    const id = each.f === 'read' ? each : each.input.operation;
    const known = commands.get(id) ?? { ...each, end: Infinity, answer: undefined };
    commands.set(id, known);
    if (each.outcome !== 'ok') continue;
    if (known.answer && JSON.stringify(known.answer) !== JSON.stringify(each.output)) return false;
    Object.assign(known, { answer: each.output, end: Math.min(known.end, each.completeIndex) });
  }
  const all = [...commands.values()];
  const taken = all.filter(({ f }) => f === 'reserve').map(({ answer }) => answer?.reservation);
  const named = all.flatMap(({ input, answer }) => [input?.reservation, answer?.reservation]);
  const free = [-1, ...new Set(named.filter((id) => id !== undefined && !taken.includes(id)))];
  const outcomes = (resource, { f, input, answer }) => {
    const { state, version, holder, reservation } = resource;
    if (f === 'read') {
      const same = answer?.state === state && answer.version === version;
      return same && answer.reservation === reservation ? [resource] : [];
    }
    const next = (fields) => ({ ...fields, version: (version ?? -1) + 1 });
    const mine = reservation === input.reservation && holder === input.holder;
    const [result, after = [resource]] = {
      create: () =>
        state === 'absent' ? ['ok', [next({ state: 'available' })]] : ['already_exists'],
      reserve() {
        if (state !== 'available')
          return [state === 'absent' ? 'resource_not_found' : 'resource_busy'];
        const ids = answer ? [answer.reservation] : free;
        return [
          'ok',
          ids.map((id) => next({ state: 'reserved', holder: input.holder, reservation: id })),
        ];
      },
      confirm: () =>
        mine && state === 'reserved' ? ['ok', [next({ ...resource, state: 'confirmed' })]] : ['no'],
      release: () => (mine ? ['ok', [next({ state: 'available' })]] : ['no']),
    }[f]();
    const given = answer?.result.replace(/stale_epoch|holder_mismatch|invalid_state/, 'no');
    return (given ?? result) === result ? after : [];
  };
  const order = (resource, left) =>
    left.every(({ end }) => end === Infinity) ||
    left.some(
      (next) =>
        left.every(({ end }) => end > next.invokeIndex) &&
        outcomes(resource, next).some((after) =>
          order(
            after,
            left.filter((each) => each !== next),
          ),
        ),
    );
  return order({ state: 'absent' }, all);
}

test('agrees with brute force', async () => {
  const seen = await compare({
    runs: 600,
    generate(random, seed) {
      const service = reservations(pick(['forgets reservations', 'runs retries again'], random));
      const events = simulate(service, { seed, operations: 45, clients: 4, timeouts: 0.15 });
      return pairEvents(events).filter(({ key }) => key === 'r0');
    },
    check: checkReservation,
    accepts: fits,
  });
  expect(rare(seen, 5, 'two-holders', 'lost-reservation', 'changed-retry')).toEqual([]);
});
