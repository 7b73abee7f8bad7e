import { expect, test } from 'vitest';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { findStopped } from '../../../src/testing/failures/stopped.js';
import { ClusterWatch } from '../../../src/testing/events/cluster-watch.js';

test.each([
  [[], ['service-exited']],
  [[{ kind: 'disk-full', targets: [1] }], []],
])("a process that exits under another command's faults %j gives %j", async (faults, names) => {
  const processes = { store: 'exited', gateway: 'running' };
  const bed = {
    conditions: async () => [{ id: 1, phase: 'ready', leader: false, processes }],
    fault: { list: async () => faults },
  };
  const events = new RunEvents(() => 0);
  const watch = new ClusterWatch(bed, () => 0, events);
  await watch.stop(true);
  expect(findStopped(events.all('services'), [], 1).map(({ name }) => name)).toEqual(names);
});

test('sees a new leader while the old one keeps a full sample waiting', async () => {
  const [lead, follow] = [true, false].map((leader) => ({ phase: 'ready', leader }));
  const named = (...all) => all.map((each, index) => ({ ...each, id: index + 1 }));
  const events = new RunEvents(() => performance.now());
  const stop = new AbortController();
  let asked = 0;
  let answer = undefined;
  const conditions = async ({ timeout }) => {
    if (asked++ === 0) return named(lead, follow);
    if (timeout === undefined) return new Promise((resolve) => (answer = resolve));
    return named({ phase: 'silent', leader: false }, answer ? lead : follow);
  };
  const watch = new ClusterWatch({ conditions }, () => performance.now(), events);
  expect(await events.next({ event: 'leader-change' }, stop.signal)).toMatchObject({ replica: 2 });
  // What the full sample then brings is older than that.
  answer(named(lead, follow));
  await watch.stop(false);
  expect(watch.lastLeader).toBe(2);
});
