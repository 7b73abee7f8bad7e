import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { isolate } from '../../../src/cluster/faults/kinds/isolate.js';
import { parseFaultRequest } from '../../../src/cluster/faults/request.js';
import { kindNames, registerKind } from '../../../src/cluster/faults/table.js';
import { packageFile } from '../../../src/util/locations.js';

const renamed = (name, effect = name) => ({
  ...isolate,
  name,
  effects: { [effect]: isolate.effects.isolate },
});

/** Where the same word means something else. */
const OTHER_MEANINGS = {
  'cluster/faults/guest-events.ts': 'a field of the timeline',
  'cluster/supervisor/lifecycle-handlers.ts': 'a field of the timeline',
  'cluster/supervisor/protocol.ts': 'a field of the timeline',
  'cluster/testbed/guest.ts': 'verbs of the control script',
  'testing/events/log-text/reports.ts': 'the name of a log pattern',
  'testing/schedules/read.ts': "a trigger's delay",
  'testing/schedules/shape.ts': "a trigger's delay",
  'testing/workloads/reservation-failover.ts': 'a verb of the control script',
};

test('no code of runs, hunts or the cluster names a kind', () => {
  const quoted = new RegExp(`'(${kindNames().join('|')})'`);
  const naming = ['testing', 'cluster']
    .flatMap((part) =>
      readdirSync(packageFile('src', part), { recursive: true }).map((name) => join(part, name)),
    )
    .filter((path) => path.endsWith('.ts') && !path.startsWith('cluster/faults/kinds/'))
    .filter((path) => quoted.test(readFileSync(packageFile('src', path), 'utf8')));
  expect(naming.sort()).toEqual(Object.keys(OTHER_MEANINGS).sort());
});

test('added kinds follow the built-in ones by name, and requests may name them', () => {
  const builtIn = kindNames();
  for (const name of ['unplug', 'evict']) onTestFinished(registerKind(renamed(name)));
  expect(kindNames()).toEqual([...builtIn, 'evict', 'unplug']);
  expect(parseFaultRequest({ kind: 'evict', target: 2 })).toEqual({ kind: 'evict', target: 2 });
});

test.each([
  [renamed('crash', 'mine'), 'already a kind with this name'],
  [renamed('mine', 'pause-process'), 'the kind pause already has an effect'],
  [renamed('heal'), 'reserved'],
  [renamed('My kind'), 'not valid'],
])('a kind that clashes is refused, and the table stays as it was', (kind, problem) => {
  const before = kindNames();
  expect(() => registerKind(kind)).toThrow(problem);
  expect(kindNames()).toEqual(before);
});
