import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { kindNamed, traitsOf } from '../../../src/cluster/faults/table.js';
import { candidateSteps } from '../../../src/testing/hunts/shrink/candidate.js';
import { cluesOf } from '../../../src/testing/hunts/shrink/clues.js';
import { search } from '../../../src/testing/hunts/shrink/search.js';
import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { themedDrawOf } from '../../../src/testing/schedules/draw/themed.js';
import { formatSchedule } from '../../../src/testing/schedules/format.js';
import { readSchedule } from '../../../src/testing/schedules/read.js';
import { dueOf } from '../../../src/testing/schedules/types.js';
import { seededRandom } from '../../../src/util/random.js';
import { scratchFolder } from '../../support/scratch.js';
import { OPERATIONS } from '../schedules/operations.js';
import { CLUSTER_THEMES, runsOf, STORAGE_THEMES } from './drawn-runs.js';
import { fakeRun } from './fake-trials.js';

const ONE = { replicas: 1 };
const THREE = { replicas: 3 };
/** Its fourth replica begins as no member. */
const OPERATED = { replicas: 4, operations: OPERATIONS };

const storageRuns = (count, shape, options) => runsOf(STORAGE_THEMES, count, shape, options);
const faultsOf = (runs) => runs.flatMap(({ steps }) => steps.map(({ fault }) => fault));
const isCut = ({ kind }) => kind === 'power-off';
const isInsideSync = ({ at, after, during, file }) => at === 'sync' && !after && !during && !file;
const overlaps = (earlier, later) => later.atMs < dueOf(earlier);
/** Whether a step has the first kind, and the next one overlaps it and has the second. */
const hasOverlap =
  (first, second) =>
  ({ steps }) =>
    steps.some((step, index) => {
      const next = steps[index + 1];
      return step.fault.kind === first && next?.fault.kind === second && overlaps(step, next);
    });

describe('the cluster themes', () => {
  const older = themedDrawOf(2);
  const withoutSeed = (schedule) => ({ ...schedule, seed: undefined });

  it.each([
    ['partition,power-off,crash,disk-stall,action,member-add', 60],
    ['pause,delay', 30],
    [undefined, 1],
  ])(
    'draw with the faults %s what consecutive seeds drew before there were others',
    (words, count) => {
      const runs = runsOf(CLUSTER_THEMES, count, OPERATED, { words: words && [words] });
      const kinds = parseKinds(older, words && [words], OPERATED);
      const before = runs.map((_, index) => older.draw(kinds, { ...OPERATED, seed: index + 1 }));
      expect(runs.map(withoutSeed)).toEqual(before.map(({ schedule }) => withoutSeed(schedule)));
    },
  );

  it('stall threads too', () => {
    const kinds = faultsOf(runsOf(CLUSTER_THEMES, 100, THREE)).map(({ kind }) => kind);
    expect(kinds).toContain('thread-stall');
  });
});

describe.each([ONE, THREE, OPERATED])('storage runs on $replicas replicas', (shape) => {
  const runs = storageRuns(96, shape);

  it('have every common ingredient in any three in a row', () => {
    for (let first = 0; first + 3 <= runs.length; first++) {
      const three = runs.slice(first, first + 3);
      const faults = faultsOf(three);
      const states = faults.filter(isInsideSync).map(({ unflushed }) => unflushed);
      expect(states).toEqual(expect.arrayContaining(['torn', 'none', 'some']));
      const blocks = faults.filter(({ kind }) => kind === 'write-error').map((each) => each.blocks);
      expect(new Set(blocks)).toEqual(new Set([undefined, 2]));
      expect(three.some(hasOverlap('disk-stall', 'power-off'))).toBe(true);
      expect(faults.filter(isCut).length).toBeOneOf([9, 10]);
    }
  });

  it('have every other ingredient in any twenty', () => {
    for (const twenty of [runs.slice(0, 20), runs.slice(37, 57)]) {
      const faults = faultsOf(twenty);
      const forms = faults.map(({ kind, during }) => `${kind} ${during}`);
      expect(forms).toEqual(
        expect.arrayContaining(['crash recovery', 'power-off recovery', 'power-off first-boot']),
      );
      const operations = faults
        .filter((fault) => isCut(fault) && !fault.during)
        .map(({ at }) => at);
      expect(new Set(operations).size).toBe(6);
      const stalled = faults
        .filter(({ kind }) => kind === 'disk-stall')
        .map(({ target }) => target);
      expect(new Set(stalled)).toEqual(new Set(['all', 'last-leader']));
      expect(twenty.some(hasOverlap('read-error', 'crash'))).toBe(true);
      expect(twenty.some(hasOverlap('thread-stall', 'crash'))).toBe(true);
      const inAction = ['crash', 'power-off'].some((kind) =>
        twenty.some(hasOverlap(kind, 'action')),
      );
      expect(inAction).toBe(shape === OPERATED);
    }
  });

  it('end with a cut of every replica that is not healed, nearly always at a point', () => {
    const lasts = runs.map(({ steps }) => steps.at(-1));
    for (const last of lasts)
      expect(last).toMatchObject({ forMs: undefined, fault: { kind: 'power-off', target: 'all' } });
    expect(lasts.filter(({ fault }) => fault.at).length / runs.length).toBeGreaterThan(0.85);
  });

  it('set a point only where the testbed accepts it, and never wait long for it', () => {
    for (const { steps } of runs) {
      for (const [index, step] of steps.entries()) {
        const { at, during, within, target } = step.fault;
        if (at === undefined) continue;
        expect([within, target]).toEqual([
          expect.stringMatching(/^[3-6]s$/),
          expect.not.toBeOneOf([4]),
        ]);
        if (during === 'first-boot') expect([index, step.atMs]).toEqual([0, 0]);
        const inForce = steps.slice(0, index).filter((earlier) => overlaps(earlier, step));
        const kinds = inForce.map(({ fault }) => fault.kind);
        if (during === 'recovery') expect(kinds).toEqual([step.fault.kind]);
        else expect(kinds.filter((kind) => kind !== 'thread-stall')).toEqual([]);
      }
    }
  });

  it('cut the power of a replica after each write that failed on it', () => {
    for (const { steps } of runs) {
      const faults = steps.map(({ fault }) => fault);
      const last = faults.findLastIndex(({ kind }) => kind === 'write-error');
      if (last >= 0)
        expect(faults[last + 1]).toMatchObject({ kind: 'power-off', target: faults[last].target });
    }
  });

  it('change neither the members nor the build', () => {
    const subjects = faultsOf(runs).flatMap(({ kind }) => traitsOf(kind).operatesOn ?? []);
    expect(subjects.filter((subject) => subject !== 'service')).toEqual([]);
  });
});

it.each([
  'crash',
  'power-off',
  'crash,disk-stall,write-error',
  'power-off,read-error,thread-stall,action',
])('storage runs keep to %s, and read back from their files', async (words) => {
  const file = join(scratchFolder(), 'schedule.yaml');
  for (const schedule of storageRuns(12, OPERATED, { words: [words] })) {
    for (const { fault } of schedule.steps) expect(words.split(',')).toContain(fault.kind);
    // A process that waits for a stalled disk cannot be killed.
    expect(hasOverlap('disk-stall', 'crash')(schedule)).toBe(false);
    writeFileSync(file, formatSchedule(schedule));
    expect(await readSchedule(file, OPERATED)).toEqual(schedule);
  }
});

it("takes the walk's points, each with its action, and leaves half of the cuts inside common syncs", () => {
  const nextPoint = (activity) => ({
    at: 'rename',
    file: activity,
    ...(activity === 'operation'
      ? { action: 'transfer' }
      : activity !== 'load' && { during: activity }),
  });
  const runs = storageRuns(48, OPERATED, { nextPoint });
  const faults = faultsOf(runs);
  expect(new Set(faults.flatMap(({ file }) => file ?? []))).toEqual(
    new Set(['load', 'operation', 'recovery', 'first-boot']),
  );
  for (const [index, fault] of faults.entries()) {
    if (fault.file !== 'operation') continue;
    expect(fault).not.toHaveProperty('action');
    expect(faults[index + 1]).toEqual({ kind: 'action', name: 'transfer', target: fault.target });
  }
  const cuts = faults.filter(isCut);
  expect(cuts.filter(isInsideSync).length / cuts.length).toBeGreaterThanOrEqual(0.5);
});

describe('a fault at a point is shrunk', () => {
  const context = { replicas: 3, appliedTo: [2], word: '2' };
  const simpler = (fault) => kindNamed(fault.kind).drawing.shrink(fault, context);
  const point = { at: 'sync', file: 'wal', nth: 3, after: true, during: 'recovery', within: '3s' };

  it('to no point first, then in each respect, and always with its seed', () => {
    const plain = { kind: 'power-off', target: 2, seed: 7 };
    const cut = { ...plain, ...point, unflushed: 'torn' };
    expect(simpler(cut)).toEqual([
      plain,
      { ...plain, unflushed: 'torn' },
      ...['during', 'file', 'nth', 'after'].map((key) => ({ ...cut, [key]: undefined })),
      { ...cut, unflushed: 'none' },
    ]);
  });

  it.each(['power-off', 'crash'])('as a %s that is valid, and never in a circle', (kind) => {
    const visit = (fault, depth) => {
      expect(depth).toBeLessThan(9);
      kindNamed(kind).plan(fault, { replicas: 3, leaders: [1], seed: 1 });
      for (const each of simpler(fault)) visit(each, depth + 1);
    };
    visit({ kind, target: 2, ...point }, 0);
  });
});

it('every schedule that the shrinker tries of a storage run can be played', async () => {
  const file = join(scratchFolder(), 'schedule.yaml');
  for (const schedule of storageRuns(3, OPERATED, { first: 15 })) {
    const random = seededRandom(schedule.seed);
    const clues = cluesOf(fakeRun({ schedule, settings: {} }), {}, OPERATIONS);
    const original = { ...schedule, clients: 3, steps: candidateSteps(schedule) };
    const fails = async (candidate) => {
      writeFileSync(file, formatSchedule(candidate));
      const { steps } = await readSchedule(file, OPERATED);
      for (const [index, step] of steps.entries()) {
        const inForce = steps.slice(0, index).filter((earlier) => overlaps(earlier, step));
        if (step.fault.at)
          expect(inForce.filter(({ fault }) => traitsOf(fault.kind).storage)).toEqual([]);
      }
      return steps.length >= schedule.steps.length - 2 && random() < 0.7;
    };
    const { candidate } = await search(original, clues, { fails, spent: false }, 1);
    expect(candidate).not.toEqual(original);
  }
});
