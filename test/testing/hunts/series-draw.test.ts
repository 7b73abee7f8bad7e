import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { traitsOf } from '../../../src/cluster/faults/table.js';
import { drawSettings } from '../../../src/testing/hunts/load.js';
import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { DRAWING_VERSION, themedDraw } from '../../../src/testing/schedules/draw/themed.js';
import { formatSchedule } from '../../../src/testing/schedules/format.js';
import { readSchedule } from '../../../src/testing/schedules/read.js';
import { dueOf } from '../../../src/testing/schedules/types.js';
import { scratchFolder } from '../../support/scratch.js';
import { OPERATIONS } from '../schedules/operations.js';
import { runsOf } from './drawn-runs.js';

const SERIES = [
  'crash-loop',
  'maintenance',
  'catch-up',
  'crash-points',
  'brief-faults',
  'leader-chain',
];
const OPERATED = { replicas: 3, operations: OPERATIONS };
const faultsOf = ({ steps }) => steps.map(({ fault }) => fault);
const nextPoint = (activity) => ({
  at: 'write',
  file: activity,
  ...(activity === 'operation' && { action: 'compact' }),
  ...(['recovery', 'first-boot'].includes(activity) && { during: activity }),
});

it.each([
  [OPERATED, undefined, SERIES],
  [{ replicas: 3 }, undefined, SERIES.filter((name) => name !== 'maintenance')],
  [
    { replicas: 1, operations: { actions: OPERATIONS.actions, upgrades: [] } },
    undefined,
    ['maintenance', 'crash-points'],
  ],
  [{ replicas: 2 }, ['partition'], ['catch-up', 'brief-faults']],
  [OPERATED, ['partition,action'], ['catch-up', 'brief-faults', 'leader-chain']],
  [OPERATED, ['power-off,action'], ['crash-loop', 'maintenance', 'crash-points']],
  [OPERATED, ['disk-error,action'], []],
])('%j with the faults %j has the series that it can, in turn', async (shape, words, expected) => {
  const file = join(scratchFolder(), 'schedule.yaml');
  const kinds = parseKinds(themedDraw, words, shape);
  const drawn = Array.from({ length: 40 }, (_, seed) =>
    themedDraw.draw(kinds, { ...shape, seed: seed + 1, nextPoint }),
  ).filter(({ theme }) => SERIES.includes(theme));
  const themes = drawn.map(({ theme }) => theme);
  expect(themes.slice(0, 2 * expected.length + (expected.length ? 0 : 1))).toEqual([
    ...expected,
    ...expected,
  ]);
  for (const { schedule } of drawn) {
    for (const { kind } of faultsOf(schedule)) expect(kinds).toContain(kind);
    writeFileSync(file, formatSchedule(schedule));
    expect(await readSchedule(file, shape)).toEqual(schedule);
  }
});

it('crash-loop crashes one follower after ever later syncs of its start, and spares the others', () => {
  for (const run of runsOf(['crash-loop'], 5, OPERATED)) {
    const crashes = faultsOf(run).filter(({ kind }) => kind !== 'action');
    for (const crash of crashes)
      expect(crash).toMatchObject({
        kind: 'crash',
        target: 'last-follower',
        during: 'recovery',
        after: true,
      });
    const rises = crashes.filter(({ nth }, index) => nth > crashes[index - 1]?.nth);
    expect(rises.length).toBe(crashes.length - 2);
    expect(crashes.at(-1).nth).toBeGreaterThan(20);
    expect(faultsOf(run).map(({ name }) => name)).not.toContain('transfer');
  }
});

it("maintenance sets each of the walk's points on the replica that then runs its action", () => {
  for (const { steps } of runsOf(['maintenance'], 5, OPERATED, { nextPoint })) {
    const aimed = steps.filter(({ fault }) => fault.file === 'operation');
    expect(aimed.length).toBeGreaterThanOrEqual(5);
    for (const step of aimed) {
      const { fault, when, atMs } = steps[steps.indexOf(step) + 1];
      expect(fault).toEqual({ kind: 'action', name: 'compact', target: step.fault.target });
      expect([atMs, when.event]).toEqual([step.atMs, step.when.event]);
      expect(when.delayMs).toBeGreaterThan(0);
      expect(when.withinMs).toBeGreaterThan(step.when.withinMs);
    }
  }
});

it('catch-up restarts the peers of a replica that is cut off, and leaves that one running', () => {
  for (const { steps } of runsOf(['catch-up'], 5, OPERATED)) {
    const [cut, restart] = steps;
    expect([cut.fault.groups, restart.fault.target]).toEqual([['last-follower'], 'all-but-that']);
    expect(dueOf(restart)).toBeLessThan(dueOf(cut));
  }
});

it('brief-faults has many, which stop no service and last under a second', () => {
  for (const { steps } of runsOf(['brief-faults'], 5, OPERATED)) {
    const faults = steps.filter(({ fault }) => fault.kind !== 'action');
    expect(faults.length).toBeGreaterThan(20);
    expect(
      faults.filter(({ forMs, fault }) => forMs >= 1000 || traitsOf(fault.kind).stopsService),
    ).toEqual([]);
  }
});

it('leader-chain cuts off each new leader as the last one returns, every other time on slow links', () => {
  const runs = runsOf(['leader-chain'], 4, OPERATED);
  for (const { steps } of runs) {
    const cuts = steps.filter(({ fault }) => fault.kind === 'partition');
    expect(cuts.length).toBeGreaterThan(3);
    expect(cuts.slice(1).map(({ atMs }) => atMs)).toEqual(cuts.slice(0, -1).map(dueOf));
    for (const { until, when, atMs } of cuts) {
      const isSlow = steps.some((step) => step.atMs === atMs && step.fault.kind === 'delay');
      expect([until.event, when?.event]).toEqual(['leader-change', isSlow ? undefined : 'write']);
    }
  }
  const isSlow = ({ steps }) =>
    steps.some(({ fault, until }) => fault.kind === 'delay' && until.event === 'leader-change');
  expect(runs.map(isSlow)).toEqual([true, false, true, false]);
});

it('leader-chain restarts all replicas on slow links, and the load goes on', () => {
  for (const { steps } of runsOf(['leader-chain'], 2, OPERATED))
    expect(steps.slice(-2)).toMatchObject([
      { forMs: 100, fault: { kind: 'crash', target: 'all' } },
      { until: { event: 'write' }, fault: { kind: 'delay', target: 'all', to: 'all' } },
    ]);
});

it.each([
  [3, ['load', 'load']],
  [1, ['load', 'recovery']],
])(
  "crash-points on %i replicas goes through the walk's points, with no boot",
  (replicas, files) => {
    const [run] = runsOf(['crash-points'], 1, { replicas }, { nextPoint });
    expect(
      faultsOf(run)
        .map(({ kind, file }) => `${kind} ${file}`)
        .slice(0, 10),
    ).toEqual(
      Array(5)
        .fill(files.map((file) => `crash ${file}`))
        .flat(),
    );
  },
);

it('a series has the heaviest load, except for what was given', () => {
  const faults = parseKinds(themedDraw, undefined, OPERATED);
  const identity = { drawing: DRAWING_VERSION, faults };
  const loadOf = (seed, settings) =>
    drawSettings(seed, { identity, cluster: OPERATED, workload: {}, settings });
  for (const { seed } of runsOf(SERIES, 8, OPERATED)) {
    expect(loadOf(seed, {})).toMatchObject({ clients: 9, rate: 1000 });
    expect(loadOf(seed, { rate: 5 })).toMatchObject({ clients: 9, rate: 5 });
  }
});
