import { expect, it } from 'vitest';
import { decodePlace, reassignMetadata } from '../../../src/testing/clients/allocdb-metadata.js';
import { OperatorCalls } from '../../../src/testing/runs/operator-calls.js';
import { chooseSource } from '../../../src/testing/workloads/reservation-failover.js';

const u64 = (value) => value.toString(16).padStart(2, '0') + '00'.repeat(7);
const metadata = (...fields) => Buffer.from(`52504c4d02${fields.join('')}`, 'hex');

it("gives a replica another's place in the log, under a new view and with no vote", () => {
  const vote = `01${u64(4)}${u64(2)}`;
  const source = metadata(u64(1), u64(0), u64(4), '01', `01${u64(9)}`, '00', `01${u64(4)}`, vote);
  const pending = Buffer.from(`52504c5002${u64(2)}`, 'hex');
  expect(decodePlace(source, pending)).toEqual({ view: 4n, committed: 9n, prepared: 11n });
  expect(reassignMetadata(source, { replica: 3, view: 5n, role: 'backup' })).toEqual(
    metadata(u64(3), u64(0), u64(5), '02', `01${u64(9)}`, '00', `01${u64(5)}`, '00'),
  );
  expect(() => decodePlace(Buffer.from('RPLM\x03'))).toThrow('not of format version 2');
});

// Each state is `committed/prepared`, with the old primary's first.
it.each([
  ['5/6 5/6 3/3', false, 1],
  ['5/5 3/3 5/5', false, 2],
  ['6/6 5/6 3/3', false, 0],
  ['6/6 5/5 3/3', false, 1],
  ['6/6 5/5 3/3', true, 0],
])('of %s, with the primary staying: %s, the source is number %d', (text, stays, expected) => {
  const states = text.split(' ').map((each) => {
    const [committed, prepared] = each.split('/').map(BigInt);
    return { committed, prepared };
  });
  expect(states.indexOf(chooseSource(states, stays))).toBe(expected);
});

it('an operator acts only under one fault, and its failure keeps a run from being valid', async () => {
  const calls = [];
  const operator = {
    leaderLost: async (_, kind) => void calls.push(kind),
    healed: () => Promise.reject(new Error(`No room after ${calls}.`)),
  };
  const operatorCalls = new OperatorCalls(operator, { bed: {}, clock: () => 0, context: {} });
  await operatorCalls.beforeFault();
  await operatorCalls.applied({ kind: 'crash', leader: 1 });
  await operatorCalls.beforeFault();
  await operatorCalls.applied({ kind: 'isolate', leader: 2 });
  await operatorCalls.healed();
  expect(operatorCalls.doubts.map(({ message }) => message)).toEqual([]);
  await operatorCalls.healed();
  expect(operatorCalls.doubts.map(({ message }) => message)).toEqual([
    "The workload's failover failed: No room after crash.",
  ]);
});
