import { expect, it } from 'vitest';
import { seededRandom } from '../../../src/util/random.js';
import { fitted, keeping, withOwnTarget } from '../../../src/testing/hunts/shrink/candidate.js';
import { cluesOf } from '../../../src/testing/hunts/shrink/clues.js';
import { search } from '../../../src/testing/hunts/shrink/search.js';
import { dueOf } from '../../../src/testing/schedules/types.js';
import { fakeRun } from './fake-trials.js';

const step = (at, length, kind, target = 1, more = {}) => ({
  atMs: 1000 * at,
  forMs: length && 1000 * length,
  fault: kind === 'partition' ? { kind, groups: [target] } : { kind, target },
  ...more,
});
const STEPS = [
  step(3, 10, 'isolate'),
  step(20, 12, 'partition', 2),
  step(22, 2, 'crash', 'all-but-that'),
  step(26, 8, 'power-off', 'that'),
  step(40, 10, 'pause', 3),
  step(55, 5, 'power-off', 'all', { when: { event: 'write', withinMs: 1000 } }),
  step(70, 10, 'disk-full'),
];
const find = ({ steps }, kind, target) =>
  steps.find(({ fault }) => fault.kind === kind && (!target || fault.target === target));
const words = ({ steps }) =>
  steps.map(({ fault }) => `${fault.kind} ${fault.target ?? fault.groups}`).join('; ');

/** Shrinks STEPS for a bug that shows with the chance that `bug` gives, and first showed in `span`. */
async function shrunk(bug, [from, seen] = [0, Infinity], { seed = 1, budget = Infinity } = {}) {
  const schedule = { seed: 1, durationMs: 90_000, steps: STEPS };
  const run = fakeRun({ schedule, settings: { clients: 9 } });
  const clues = cluesOf(run, { fromMs: 1000 * from, timeMs: 1000 * seen });
  const original = {
    ...schedule,
    clients: 9,
    steps: STEPS.map((each, origin) => ({ ...each, origin })),
  };
  const random = seededRandom(seed);
  const made = { search: 0, measure: 0 };
  const bench = {
    async fails(candidate, purpose) {
      made[purpose]++;
      expect(candidate.steps.filter(({ atMs }) => atMs >= candidate.durationMs)).toEqual([]);
      return random() < Number(bug(candidate) ?? 0);
    },
    get spent() {
      return made.search >= budget;
    },
  };
  return { ...(await search(original, clues, bench, 5)), made };
}
const blackout = (candidate) => find(candidate, 'power-off', 'all') !== undefined;

it('goes straight to the step that the evidence names, and makes that simpler', async () => {
  const { candidate, failed, made } = await shrunk(blackout, [54, 62]);
  expect(candidate).toMatchObject({ clients: 1, tailMs: 2000 });
  expect(candidate.steps).toMatchObject([
    { atMs: 1500, forMs: 2000, when: undefined, fault: { target: 'all' } },
  ]);
  expect([failed, made.measure]).toEqual([5, 5]);
  expect(made.search).toBeLessThan(11);
});

it('finds two faults that are needed together, though the evidence names neither', async () => {
  const bug = (candidate) => {
    const cut = find(candidate, 'partition');
    const off = find(candidate, 'power-off', 'that');
    return cut && off && off.atMs < dueOf(cut) && candidate.clients >= 3;
  };
  const { candidate, failed } = await shrunk(bug);
  expect([words(candidate), candidate.clients, failed]).toEqual([
    'partition 2; power-off that',
    3,
    5,
  ]);
});

it('aims a step at the same replica once the step that it followed is gone', async () => {
  const bug = ({ steps }) =>
    steps.some(
      ({ fault }) => /^(3|all-but-that|1,3)$/.test(fault.target) && fault.kind === 'crash',
    );
  expect(words((await shrunk(bug, [21, 25])).candidate)).toBe('crash 1,3');
});

it.each([
  ['last-leader', 'last-leader', 'last-followers'],
  ['leader', 'last-leader', 'last-followers'],
  ['last-follower', 'last-follower', [1, 3]],
  ['random', 2, [1, 3]],
  ['replica-3', 3, [1, 2]],
])('gives the steps after one on %s targets of their own', (first, that, others) => {
  const steps = [first, 'that', 'all-but-that'].map((target, origin) => ({
    ...step(origin, 1, 'crash', target),
    origin,
  }));
  const clues = { replicas: 3, windows: new Map([1, 2].map((origin) => [origin, { that: 2 }])) };
  const targets = [1, 2].map((index) => withOwnTarget(steps, index, clues).fault.target);
  expect(targets).toEqual([that, others]);
});

it("leaves room for a schedule's own warm-up", () => {
  const schedule = { durationMs: 600_000, tailMs: 1000, steps: [step(1, 2, 'isolate')] };
  const [plain, slow] = [undefined, 90_000].map((warmUpMs) => fitted({ ...schedule, warmUpMs }));
  expect([plain.durationMs, slow.durationMs]).toEqual([34_000, 124_000]);
});

it('ends a fault soon after the failure has shown, from the first trial on', async () => {
  const { candidate } = await shrunk((each) => !!find(each, 'pause'), [40, 41], { budget: 1 });
  expect(candidate.steps).toMatchObject([{ forMs: 4000 }]);
});

it.each([
  [[1, 2], 5000, 3],
  [[2, 2], 5000, 1],
  [[1, 2], 95_000, 1],
])(
  'for calls to the replicas %j that ended at %i ms, keeps %i clients',
  async (replicas, timeMs, clients) => {
    const schedule = { seed: 1, durationMs: 90_000, steps: [{ ...STEPS[0], origin: 0 }] };
    const violations = [
      { message: 'Stale.', operations: replicas.map((replica) => ({ replica })) },
    ];
    const run = fakeRun({ schedule, settings: {} }, { check: { violations } });
    const clues = cluesOf(run, { message: 'Stale.', timeMs });
    const runner = { fails: async ({ steps }) => steps.length > 0, spent: false };
    const { candidate } = await search({ ...schedule, clients: 9 }, clues, runner, 1);
    expect(candidate.clients).toBe(clients);
  },
);

it('narrows a target', async () => {
  const { candidate } = await shrunk((each) => find(each, 'power-off') !== undefined, [54, 62]);
  expect(words(candidate)).toBe('power-off last-leader');
});

it('keeps the time that a failure needs before its fault, and the length of that', async () => {
  const bug = (candidate) => {
    const { atMs, forMs } = find(candidate, 'pause') ?? {};
    return atMs >= 15_000 && forMs >= 4000;
  };
  const { candidate } = await shrunk(bug, [41, 49]);
  expect(candidate.steps).toMatchObject([{ forMs: 5000 }]);
  expect(candidate.steps[0].atMs).toBeLessThan(30_000);
});

it('finds that a failure needs no fault', async () => {
  const { candidate } = await shrunk(() => true, [1, 2]);
  expect([candidate.steps, candidate.durationMs]).toEqual([[], 2000]);
});

it('tries the faults that came next, for a failure that showed by luck before any', async () => {
  const { candidate, failed } = await shrunk((each) => !!find(each, 'partition'), [1, 2], {
    budget: 3,
  });
  expect([words(candidate), failed]).toEqual(['partition 2', 5]);
});

it('does not give up a good rate for a lucky trial', async () => {
  const bug = (candidate) => (blackout(candidate) ? (candidate.clients > 1 ? 0.85 : 0.2) : 0.03);
  const results = [];
  for (let seed = 1; seed <= 50; seed++) results.push(await shrunk(bug, [54, 62], { seed }));
  const good = results.filter(
    ({ candidate }) => bug(candidate) > 0.5 && candidate.steps.length <= 3,
  );
  expect(good.length).toBeGreaterThanOrEqual(45);
});

it('measures what it has when the budget ends', async () => {
  const { candidate, cutShort, made, failed } = await shrunk(blackout, [54, 62], { budget: 1 });
  expect([words(candidate), cutShort, failed, made.search]).toEqual(['power-off all', true, 5, 1]);
});

it('returns the whole schedule, with its true rate, if it never fails again', async () => {
  const { candidate, failed, trials, made } = await shrunk(() => false, [54, 62]);
  expect([candidate.steps.length, failed, trials]).toEqual([STEPS.length, 0, 5]);
  expect(made.search).toBeLessThan(11);
});

const OPERATIONS = {
  actions: [{ name: 'compact' }, { name: 'slow', hasHeal: true }],
  upgrades: [],
};
const action = (at, length, name) => ({
  ...step(at, length),
  fault: { kind: 'action', name, target: 1 },
});

/** A run of these steps whose failure showed at `seen`, with `ends` as the times at which they ended. */
function failedRun(steps, seen, ends = {}) {
  const schedule = { seed: 1, durationMs: 200_000, tailMs: 2000, steps };
  const run = fakeRun({ schedule, settings: { clients: 3 } });
  for (const [index, end] of Object.entries(ends)) run.faults[index].endMs = 1000 * end;
  return {
    clues: cluesOf(run, { timeMs: 1000 * seen }, OPERATIONS),
    original: {
      ...schedule,
      clients: 3,
      steps: steps.map((each, origin) => ({ ...each, origin })),
    },
  };
}

it('keeps the wait for each operation, and shortens an action that is healed', async () => {
  const steps = [
    action(0, undefined, 'compact'),
    step(1, 45, 'upgrade', 1),
    step(47, 45, 'upgrade', 2),
    action(93, 8, 'slow'),
    step(102, undefined, 'member-replace', 3),
  ];
  const { original, clues } = failedRun(steps, 110);
  const fails = async (candidate) => words(candidate).includes('upgrade 1; upgrade 2; action');
  const { candidate } = await search(original, clues, { fails, spent: false }, 1);
  expect(candidate.steps).toMatchObject([
    { atMs: 1000, forMs: 45_000 },
    { atMs: 47_000, forMs: 45_000 },
    { atMs: 93_000, forMs: 2000, fault: { name: 'slow' } },
  ]);
});

it('keeps the load going under an action that is never healed, until the failure showed', () => {
  const tailOf = (name, end) => {
    const { original, clues } = failedRun([action(10, undefined, name)], 30, { 0: end });
    return keeping(original, () => true, clues).tailMs;
  };
  expect([tailOf('slow', 200), tailOf('compact', 25)]).toEqual([21_000, 6000]);
});
