import { expect, test } from 'vitest';
import { findExits } from '../../src/runs/findings/exits.js';
import { ClusterWatch } from '../../src/runs/watch.js';

test.each([
  [[], ['service-exited']],
  [[{ kind: 'disk-full', targets: [1] }], []],
])("a process that exits under another command's faults %j gives %j", async (faults, names) => {
  const processes = { store: 'exited', gateway: 'running' };
  const bed = {
    conditions: async () => [{ id: 1, phase: 'ready', leader: false, processes }],
    fault: { list: async () => faults },
  };
  const watch = new ClusterWatch(bed, () => 0);
  await watch.stop(true);
  expect(findExits(watch.services, [], 1).map(({ name }) => name)).toEqual(names);
});
