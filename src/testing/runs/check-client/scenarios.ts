import { randomInt } from 'node:crypto';
import type { MicroOperation } from '../../clients/operations.js';
import { PROBE_LEASE } from '../../clients/own/requests.js';
import type { WorkloadName } from '../../workloads/table.js';
import { wrong, type Trial } from './trial.js';

/** `key` has never been used, nor has any key that begins with it. */
type Scenario = (trial: Trial, key: string) => Promise<void>;

const UNUSED = 'for a key that was never written';
/** Long enough that nothing expires during a scenario. */
const TTL_SECONDS = 60;

/** For each workload that a client of the user's can run, calls whose answers are known. */
export const SCENARIOS: Record<Exclude<WorkloadName, 'reservation'>, Scenario> = {
  async register(trial, key) {
    await trial.expect(UNUSED, null, 'read', key);
    for (const value of ['1', '2']) {
      await trial.call('write', key, value);
      await trial.expectRead(`after a write of '${value}'`, value, 'read', key);
    }
    await trial.expect(UNUSED, null, 'read', `${key}-other`);
    if (trial.has('staleRead'))
      await trial.expectRead("after a write of '2'", '2', 'staleRead', key);
    if (!trial.has('cas')) return;
    await trial.expect('when the key held another value', false, 'cas', key, '1', '9');
    await trial.expectRead('after a cas that did not match', '2', 'read', key);
    await trial.expect('when the key held the expected value', true, 'cas', key, '2', '3');
    await trial.expectRead("after a cas to '3'", '3', 'read', key);
  },

  async 'list-append'(trial, key) {
    const read = (list: number[] | null): MicroOperation => ['r', key, list];
    const append = (element: number): MicroOperation => ['append', key, element];
    await trial.expect(UNUSED, [read([])], 'txn', [read(null)]);
    // In falling order, which a list that is sorted by its elements does not keep.
    const mixed = (list: number[] | null): MicroOperation[] => [append(2), read(list), append(1)];
    await trial.expect('for a read between two appends', mixed([2]), 'txn', mixed(null));
    for (const f of (['txn', 'staleTxn'] as const).filter((each) => trial.has(each))) {
      await trial.expectRead('after appends of 2 and 1', [read([2, 1])], f, [read(null)]);
    }
  },

  async set(trial, key) {
    await trial.expect(UNUSED, [], 'elements', key);
    for (const element of [1, 2]) await trial.call('add', key, element);
    const both = { text: '[ 1, 2 ]', test: (all: number[]) => all.toSorted().join() === '1,2' };
    for (const f of (['elements', 'staleElements'] as const).filter((each) => trial.has(each))) {
      await trial.expectRead('after adds of 1 and 2', both, f, key);
    }
  },

  async lease(trial, key) {
    const id = PROBE_LEASE + randomInt(1, PROBE_LEASE);
    await trial.call('grantLease', id, TTL_SECONDS, key);
    const alive = { text: 'a string', test: (text: string | null) => text !== null };
    await trial.expectRead('for the key of a live lease', alive, 'read', key);
    await trial.expect('for a live lease', true, 'renewLease', id, key);
    await trial.expect('for a live lease', true, 'revokeLease', id, key);
    await trial.expectRead('for the key of a revoked lease', null, 'read', key);
    await trial.expect('for a revoked lease', false, 'renewLease', id, key);
    await trial.expect('for a revoked lease', false, 'revokeLease', id, key);
  },

  async lock(trial, key) {
    await trial.expect('for a lock that was never held', null, 'holder', key);
    let last = -Infinity;
    for (const round of [1, 2]) {
      const token = await trial.call('acquire', key, TTL_SECONDS);
      if (token === null || token <= last) {
        const expected = round === 1 ? 'a token' : `a token above ${last}`;
        throw wrong('acquire', token, 'for a free lock', expected);
      }
      for (const f of (['holder', 'staleHolder'] as const).filter((each) => trial.has(each))) {
        await trial.expectRead('for a lock that was held', token, f, key);
      }
      await trial.expect('for a lock that was held', null, 'acquire', key, TTL_SECONDS);
      if (round === 2) await trial.expect('for an old token', false, 'release', key, last);
      await trial.expect("for the holder's token", true, 'release', key, token);
      await trial.expectRead('for a lock that was released', null, 'holder', key);
      last = token;
    }
  },

  async watch(trial, key) {
    await trial.expect(UNUSED, 0, 'revisionOf', key);
    const first = await trial.call('writeWithRevision', key, '1');
    const second = await trial.call('writeWithRevision', key, '2');
    if (first < 1 || second <= first) {
      throw wrong('writeWithRevision', [first, second], 'for two writes', 'revisions that grow');
    }
    await trial.expectRead('after a write', second, 'revisionOf', key);
    const changes: [number, string][] = [
      [first, '1'],
      [second, '2'],
    ];
    await trial.expect('up to a revision', changes, 'watch', key, first - 1, { revision: second });
    await trial.expectRead(`past ${first}`, changes.slice(1), 'watch', key, first, { forMs: 300 });
  },
};
