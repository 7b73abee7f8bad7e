import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseFaultRequest } from '../../../src/cluster/faults/request.js';
import { planFault } from '../../../src/cluster/faults/plan.js';
import { sequentialDraw } from '../../../src/testing/schedules/draw/sequential.js';
import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { resolveRunTargets } from '../../../src/testing/schedules/run-targets.js';
import { page } from './docs-page.js';
import { OPERATIONS } from './operations.js';

const KINDS = sequentialDraw.kinds();
const seeds = fc.nat(2 ** 32 - 1);
const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 300 });
const draw = (kinds, seed, durationMs, replicas = 3) => {
  const membership = { ...OPERATIONS.membership, initial: replicas, min: 0 };
  const shape = { replicas, operations: { ...OPERATIONS, membership } };
  const input = { ...shape, seed, durationMs };
  return sequentialDraw.draw(parseKinds(sequentialDraw, kinds, shape), input).schedule.steps;
};

it('depends on the seed, and not on the order or repetition of the kinds', () => {
  const steps = draw(['loss', 'pause'], 1, 300_000);
  expect(draw(['pause, Loss', 'pause'], 1, 300_000)).toEqual(steps);
  expect(draw(['loss', 'pause'], 2, 300_000)).not.toEqual(steps);
});

it('draws every kind of the first release as that did', () => {
  const kinds = [
    'partition,power-off,crash,pause,isolate,delay,loss,duplicate,reorder,corrupt,bandwidth',
    'disk-slow,disk-error,disk-full,clock',
  ];
  const all = [1, 2, 3, 5].map((replicas) => draw(kinds, replicas, 7_200_000, replicas));
  expect(createHash('sha256').update(JSON.stringify(all)).digest('hex')).toMatch(
    /^b2bef7a09282cdd6/,
  );
});

it('gives a saved seed the schedule that it always has', () => {
  expect(draw(['partition', 'power-off'], 7, 90_000)).toMatchInlineSnapshot(`
    [
      {
        "atMs": 3000,
        "fault": {
          "groups": [
            "leader",
          ],
          "kind": "partition",
        },
        "forMs": 14000,
      },
      {
        "atMs": 26000,
        "fault": {
          "kind": "power-off",
          "target": "leader",
        },
        "forMs": 5000,
      },
      {
        "atMs": 52000,
        "fault": {
          "groups": [
            3,
          ],
          "kind": "partition",
        },
        "forMs": 12000,
      },
      {
        "atMs": 72000,
        "fault": {
          "kind": "power-off",
          "target": "leader",
        },
        "forMs": 7000,
      },
    ]
  `);
});

it('draws faults that can be planned, one at a time, with quiet between them', () => {
  const kinds = fc.subarray(KINDS, { minLength: 1 });
  const [durations, sizes] = [900_000, 9].map((max) => fc.integer({ min: 1, max }));
  holds(kinds, seeds, durations, sizes, (kinds, seed, durationMs, replicas) => {
    const steps = draw(kinds, seed, durationMs, replicas);
    expect(steps.length).toBeGreaterThan(0);
    steps.forEach(({ atMs, forMs, fault }, index) => {
      const known = { replicas, lastLeader: 1, that: 1 };
      planFault(resolveRunTargets(parseFaultRequest(fault), known), {
        replicas,
        leaders: [1],
        seed,
      });
      expect(forMs).toBeGreaterThan(0);
      expect(atMs + forMs).toBeLessThanOrEqual(
        (steps[index + 1]?.atMs ?? durationMs + 6000) - 6000,
      );
    });
  });
});

it('cuts the leader off for long enough in 20 s, and fits any two kinds into 60 s', () => {
  holds(fc.subarray(KINDS, { minLength: 2, maxLength: 2 }), seeds, (kinds, seed) => {
    const [first] = draw([...kinds, 'partition'], seed, 20_000);
    expect(first.fault).toEqual({ kind: 'partition', groups: ['leader'] });
    expect(first.forMs).toBeGreaterThanOrEqual(12_000);
    expect(new Set(draw(kinds, seed, 60_000).map(({ fault }) => fault.kind))).toEqual(
      new Set(kinds),
    );
  });
});

it('varies its partitions', () => {
  const faults = draw(['partition'], 1, 1_800_000).map(({ fault }) => fault);
  const shapes = faults.map(({ shape }) => shape);
  expect(new Set(shapes)).toEqual(new Set([undefined, 'halves', 'bridge', 'ring']));
  expect(faults.some(({ oneWay }) => oneWay)).toBe(true);
});

it('draws nothing for none', () => {
  expect(draw(['none'], 1, 60_000)).toEqual([]);
});

it('has every kind in the manual', () => {
  expect(KINDS.filter((kind) => !page.includes(`\`${kind}\``))).toEqual([]);
});
