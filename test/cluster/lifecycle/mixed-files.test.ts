import { expect, it } from 'vitest';
import {
  afterDeploy,
  keepsOlderFiles,
  unfinishedDeploy,
} from '../../../src/cluster/lifecycle/mixed-files.js';

const GUESTS = [0, 1, 2];
const after = (recorded, ...deploys) =>
  deploys.reduce((state, [digest, ids]) => afterDeploy(state, digest, ids, GUESTS), recorded);

it('counts a cluster as up to date only once every guest has the same files', () => {
  const mixed = after('a1', ['b2', [2]], ['b2', [0]]);
  expect([mixed === 'b2', keepsOlderFiles(mixed, 'b2')]).toEqual([false, true]);
  expect(after(mixed, ['b2', [1]])).toBe('b2');
  expect(after(mixed, ['c3', [1]])).not.toBe('c3');
  expect(after(mixed, ['c3', GUESTS])).toBe('c3');
});

it('does not take a restart of one replica for a change', () => {
  expect(after('a1', ['a1', [2]])).toBe('a1');
});

it('expects a boot to install a newer seed, or that of a deploy that failed', () => {
  expect(keepsOlderFiles(after('a1', ['b2', [2]]), 'c3')).toBe(false);
  expect(keepsOlderFiles(unfinishedDeploy('b2'), 'b2')).toBe(false);
  expect(after(unfinishedDeploy('b2'), ['b2', [0, 1]])).not.toBe('b2');
});
