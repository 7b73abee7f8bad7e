// A kind of fault that only this file knows, in real runs of a store on loopback.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { defineKind } from '../../../src/cluster/faults/definition.js';
import { drawTarget } from '../../../src/cluster/faults/drawing.js';
import { registerKind } from '../../../src/cluster/faults/table.js';
import { targetOnly } from '../../../src/cluster/faults/values.js';
import { hunt } from '../../../src/testing/hunts/hunt.js';
import { themedDraw } from '../../../src/testing/schedules/draw/themed.js';
import { store } from '../runs/store.js';

const terminate = defineKind({
  ...targetOnly('terminate'),
  leavesReplica: 'stopped',
  command: { arguments: '<target>', summary: 'ask the service to exit', examples: ['2'] },
  library: () => ({}),
  drawing: { generate: (draw) => ({ kind: 'terminate', target: drawTarget(draw) }) },
  effects: {
    terminate: {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      healingOrder: 90,
      needsGuest: 'both',
      implies: () => ({ serviceStopped: true }),
      apply: (_, { machine }) => machine.callInOrder(['crash']),
      undo: (_, { machine }) => machine.callInOrder(['restart-if-stopped']),
    },
  },
});

/** A store whose replicas the kind really stops. `onStop` gets its data and the stopped replicas. */
async function stoppableStore(kind, onStop = () => {}) {
  onTestFinished(registerKind(kind));
  const seenStopped = new Set();
  const running = () => [1, 2, 3].filter((id) => !bed.stopped.has(id));
  const { bed, data } = await store({
    hangs: (id) => bed.stopped.has(id),
    leaders: () => (bed.stopped.forEach((id) => seenStopped.add(id)), running().slice(0, 1)),
    apply({ targets }) {
      for (const id of targets) bed.stopped.add(id);
      onStop(data, targets);
      return () => targets.forEach((id) => bed.stopped.delete(id));
    },
  });
  bed.reset = async () => data.clear();
  const workload = join(bed.workspace, 'my kv.mjs');
  const settings = {
    workload,
    faults: ['terminate'],
    options: { keys: '20' },
    callTimeout: '200ms',
  };
  return { seenStopped, go: (options) => hunt(bed, { ...settings, rate: 500, ...options }) };
}

/** This seed stops the leader until another leads, and then every replica. */
const SEEDS = '1';

it('a hunt draws a new kind by default, until the kind is removed', () => {
  const remove = registerKind(terminate);
  expect(themedDraw.defaultKinds()).toContain('terminate');
  remove();
  expect(themedDraw.kinds()).not.toContain('terminate');
});

it('a replica that a new kind stops is no finding', async () => {
  const { go, seenStopped } = await stoppableStore(terminate);
  const { verdict, found, coverage } = await go({ seeds: SEEDS });
  expect([verdict, found]).toEqual(['valid', []]);
  expect(coverage.faultsApplied).toEqual({ terminate: 2 });
  expect(seenStopped).toContain(1);
});

it('the same stop is a finding if the kind says that it leaves the replica running', async () => {
  const { go } = await stoppableStore({ ...terminate, leavesReplica: 'running' });
  const { found } = await go({ seeds: '7', shrink: false });
  expect(found.map(({ name }) => name)).toEqual(['service-exited']);
});

it('a hunt shrinks a failure that a new kind causes', async () => {
  const { go } = await stoppableStore(
    terminate,
    (data, targets) => targets.length === 3 && data.clear(),
  );
  const { verdict, found } = await go({ seeds: SEEDS, shrinkBudget: 1 });
  expect(verdict).toBe('invalid');
  expect(found).toMatchObject([
    { type: 'violation', also: [], shrunk: { stepsBefore: 2, steps: 1 } },
  ]);
  expect(found[0].shrunk.failed).toBe(found[0].shrunk.trials);
  const { steps } = parse(readFileSync(found[0].schedule, 'utf8'));
  expect(steps).toMatchObject([{ fault: { kind: 'terminate', target: 'all' } }]);
});
