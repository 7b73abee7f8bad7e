import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { NO_OPERATIONS } from '../../../src/cluster/faults/drawing.js';
import { traitsOf } from '../../../src/cluster/faults/table.js';
import { sequentialDraw } from '../../../src/testing/schedules/draw/sequential.js';
import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { themedDraw } from '../../../src/testing/schedules/draw/themed.js';
import { formatSchedule } from '../../../src/testing/schedules/format.js';
import { readSchedule } from '../../../src/testing/schedules/read.js';
import { scratchFolder } from '../../support/scratch.js';
import { OPERATIONS } from './operations.js';

const SHAPE = { replicas: 3, operations: OPERATIONS };
const subjectOf = ({ fault }) => traitsOf(fault.kind).operatesOn;

function hunt(words, shape = SHAPE, count = 200) {
  const kinds = parseKinds(themedDraw, words, shape);
  return Array.from(
    { length: count },
    (_, index) => themedDraw.draw(kinds, { ...shape, seed: index + 1 }).schedule,
  );
}

async function read(text, shape) {
  const file = join(scratchFolder(), 'schedule.yaml');
  writeFileSync(file, text);
  return readSchedule(file, shape);
}

test('a hunt draws by default what the service offers, and a rollback only if asked', () => {
  const operationsOf = (words, shape) =>
    parseKinds(themedDraw, words, shape).filter((kind) => traitsOf(kind).operatesOn);
  expect(operationsOf(undefined, { replicas: 3, operations: NO_OPERATIONS })).toEqual([]);
  expect(String(operationsOf(undefined, SHAPE))).toBe(
    'action,member-remove,member-add,member-replace,upgrade',
  );
  expect(operationsOf(['default,rollback'], SHAPE)).toContain('rollback');
  const membership = { ...OPERATIONS.membership, initial: 2 };
  const operations = { ...NO_OPERATIONS, membership };
  expect(operationsOf(undefined, { replicas: 2, operations })).toEqual([]);
  expect(operationsOf(undefined, { replicas: 3, operations })).toEqual(['member-add']);
});

test.each([
  ['action', 'the profile has no `actions`'],
  ['member-replace', 'the profile has no `membership`'],
  ['rollback', 'no second build'],
])(
  '%s is refused for a service that lacks it, in --faults and in a file',
  async (kind, problem) => {
    const shape = { replicas: 3, operations: NO_OPERATIONS };
    expect(() => parseKinds(themedDraw, [kind], shape)).toThrow(problem);
    const name = kind === 'action' ? 'name: compact, ' : '';
    const text = `version: 1\nsteps:\n  - at: 1s\n    fault: { kind: ${kind}, ${name}target: 1 }`;
    await expect(read(text, shape)).rejects.toThrow(/schedule.yaml:4: .* no /);
  },
);

test('a misspelt action in a file is named by line and key', async () => {
  const text =
    'version: 1\nsteps:\n  - { at: 1s, fault: { kind: action, name: compct, target: 1 } }';
  await expect(read(text, SHAPE)).rejects.toMatchObject({
    message: expect.stringContaining(':3: steps[0].fault.name: The profile has no action "compct"'),
    hint: expect.stringContaining('`compact`'),
  });
});

test.each([
  [undefined],
  [['default,rollback,file-corrupt']],
  [['action']],
  [['member-add']],
  [['upgrade,member-replace']],
])('every schedule of a hunt with the faults %j has steps, and reads back', async (words) => {
  for (const schedule of hunt(words, { ...SHAPE, replicas: 4 }, 30)) {
    expect(schedule.steps).not.toEqual([]);
    const back = await read(formatSchedule(schedule), { ...SHAPE, replicas: 4 });
    expect(back.steps.length).toBe(schedule.steps.length);
  }
});

test.each([3, 4])(
  'with %i replicas, a hunt asks for no change that a correct service need not survive',
  (replicas) => {
    for (const { steps } of hunt(['default,rollback,file-corrupt'], { ...SHAPE, replicas })) {
      const changes = steps.filter((step) => ['members', 'build'].includes(subjectOf(step)));
      expect(new Set(changes.map(subjectOf)).size).toBeLessThan(2);
      const isDamaged = steps.some(({ fault }) => fault.kind === 'file-corrupt');
      expect(isDamaged && changes.some((step) => subjectOf(step) === 'members')).toBe(false);
      let members = 3;
      const upgraded = new Set();
      for (const [index, { atMs, forMs, fault }] of changes.entries()) {
        expect(atMs + forMs).toBeLessThanOrEqual(changes[index + 1]?.atMs ?? Infinity);
        if (fault.kind === 'member-replace') expect(members).toBeGreaterThan(2);
        members += { 'member-add': 1, 'member-remove': -1 }[fault.kind] ?? 0;
        expect([members >= 2, members <= replicas]).toEqual([true, true]);
        if (fault.kind === 'upgrade') upgraded.add(fault.target);
        if (fault.kind === 'rollback')
          expect([upgraded.has(fault.target), upgraded.size < 3]).toEqual([true, true]);
      }
    }
  },
);

test('thirty seeds have every operation: on events, overlapped, and as whole rolling upgrades', () => {
  const runs = hunt(undefined, SHAPE, 30).map(({ steps }) => steps);
  const operations = runs.flat().filter(subjectOf);
  expect(new Set(operations.map(({ fault }) => fault.name ?? fault.kind)).size).toBe(7);
  expect(operations.some(({ when }) => when)).toBe(true);
  for (const { fault, forMs } of operations) {
    if (fault.name === 'transfer') expect(fault.target).toBe('last-leader');
    if (fault.name === 'slow-apply') expect(forMs).toBeGreaterThan(0);
  }
  const isInterrupted = (subject) => (steps) =>
    steps.some((step, index) => {
      const next = steps[index + 1];
      return (
        subjectOf(step) === subject &&
        next &&
        !subjectOf(next) &&
        next.atMs < step.atMs + step.forMs
      );
    });
  for (const subject of ['service', 'members', 'build'])
    expect(runs.some(isInterrupted(subject))).toBe(true);
  const upgrades = runs.map(
    (steps) => steps.filter(({ fault }) => fault.kind === 'upgrade').length,
  );
  expect(new Set(upgrades)).toEqual(new Set([0, 1, 2, 3]));
});

test('a run takes actions and replicas in turn', () => {
  const faultsOf = (kind) =>
    sequentialDraw
      .draw([kind], { ...SHAPE, seed: 1, durationMs: 70_000 })
      .schedule.steps.slice(0, 3)
      .map(({ fault }) => fault);
  expect(faultsOf('action').map(({ name }) => name)).toEqual(['compact', 'transfer', 'slow-apply']);
  expect(faultsOf('upgrade').map(({ target }) => target)).toEqual([1, 2, 3]);
});

test.each(['action', 'member-remove', 'member-add', 'member-replace', 'upgrade'])(
  'a hunt keeps to %s if that is all that it may use',
  (kind) => {
    const runs = hunt([kind], { ...SHAPE, replicas: 4 }, 28).map(({ steps }) => steps);
    expect(runs).not.toContainEqual([]);
    expect(new Set(runs.flat().map(({ fault }) => fault.kind))).toEqual(new Set([kind]));
  },
);
