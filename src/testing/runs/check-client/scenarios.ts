import { randomInt } from 'node:crypto';
import type { HolderId, MicroOperation } from '../../clients/operations.js';
import { PROBE_LEASE } from '../../clients/own/requests.js';
import type { WorkloadName } from '../../workloads/table.js';
import { TTL_SECONDS, wrong, type CheckedClient } from './checked-client.js';

/** `key` has never been used, nor has any key that begins with it. */
type Scenario = (client: CheckedClient, key: string) => Promise<void>;

const UNUSED = 'for a key that was never written';

/** For each workload that a client of the user's can run, calls whose answers are known. */
export const SCENARIOS: Record<Exclude<WorkloadName, 'reservation'>, Scenario> = {
  async register(client, key) {
    await client.expect(UNUSED, null, 'read', key);
    for (const value of ['1', '2']) {
      await client.call('write', key, value);
      await client.expectRead(`after a write of '${value}'`, value, 'read', key);
    }
    await client.expect(UNUSED, null, 'read', `${key}-other`);
    if (client.has('staleRead'))
      await client.expectRead("after a write of '2'", '2', 'staleRead', key);
    if (!client.has('cas')) return;
    await client.expect('when the key held another value', false, 'cas', key, '1', '9');
    await client.expectRead('after a cas that did not match', '2', 'read', key);
    await client.expect('when the key held the expected value', true, 'cas', key, '2', '3');
    await client.expectRead("after a cas to '3'", '3', 'read', key);
  },

  async 'list-append'(client, key) {
    const read = (list: number[] | null): MicroOperation => ['r', key, list];
    const append = (element: number): MicroOperation => ['append', key, element];
    await client.expect(UNUSED, [read([])], 'txn', [read(null)]);
    // In falling order, which a list that is sorted by its elements does not keep.
    const mixed = (list: number[] | null): MicroOperation[] => [append(2), read(list), append(1)];
    await client.expect('for a read between two appends', mixed([2]), 'txn', mixed(null));
    for (const f of (['txn', 'staleTxn'] as const).filter((each) => client.has(each))) {
      await client.expectRead('after appends of 2 and 1', [read([2, 1])], f, [read(null)]);
    }
  },

  async set(client, key) {
    await client.expect(UNUSED, [], 'elements', key);
    for (const element of [1, 2]) await client.call('add', key, element);
    const both = { text: '[ 1, 2 ]', test: (all: number[]) => all.toSorted().join() === '1,2' };
    for (const f of (['elements', 'staleElements'] as const).filter((each) => client.has(each))) {
      await client.expectRead('after adds of 1 and 2', both, f, key);
    }
  },

  async lease(client, key) {
    const id = PROBE_LEASE + randomInt(1, PROBE_LEASE);
    await client.call('grantLease', id, TTL_SECONDS, key);
    const alive = { text: 'a string', test: (text: string | null) => text !== null };
    await client.expectRead('for the key of a live lease', alive, 'read', key);
    await client.expect('for a live lease', true, 'renewLease', id, key);
    await client.expect('for a live lease', true, 'revokeLease', id, key);
    await client.expectRead('for the key of a revoked lease', null, 'read', key);
    await client.expect('for a revoked lease', false, 'renewLease', id, key);
    await client.expect('for a revoked lease', false, 'revokeLease', id, key);
  },

  async lock(client, key) {
    await client.expect('for a lock that was never held', null, 'holder', key);
    let last: HolderId | undefined;
    for (let round = 0; round < 2; round++) {
      const token = await acquireFree(client, key, last);
      for (const f of (['holder', 'staleHolder'] as const).filter((each) => client.has(each))) {
        await client.expectRead('for a lock that was held', token, f, key);
      }
      await client.expect('for a lock that was held', null, 'acquire', key, TTL_SECONDS);
      if (last !== undefined) await client.expect('for an old holder', false, 'release', key, last);
      await client.expect('for the holder', true, 'release', key, token);
      await client.expectRead('for a lock that was released', null, 'holder', key);
      last = token;
    }
    if (typeof last === 'string')
      client.note = 'Its locks have no fencing tokens, so none are checked.';
  },

  async watch(client, key) {
    await client.expect(UNUSED, 0, 'revisionOf', key);
    const first = await client.call('writeWithRevision', key, '1');
    const second = await client.call('writeWithRevision', key, '2');
    if (first < 1 || second <= first) {
      throw wrong('writeWithRevision', [first, second], 'for two writes', 'revisions that grow');
    }
    await client.expectRead('after a write', second, 'revisionOf', key);
    const changes: [number, string][] = [
      [first, '1'],
      [second, '2'],
    ];
    await client.expect('up to a revision', changes, 'watch', key, first - 1, { revision: second });
    await client.expectRead(`past ${first}`, changes.slice(1), 'watch', key, first, { forMs: 300 });
  },
};

/** The new holder of a free lock, whose holder before was `last`. */
async function acquireFree(client: CheckedClient, key: string, last?: HolderId): Promise<HolderId> {
  const answer = await client.call('acquire', key, TTL_SECONDS);
  const id = answer === true ? client.owner : answer;
  const refuse = (expected: string): Error => wrong('acquire', answer, 'for a free lock', expected);
  if (id === null) throw refuse('a token, a name or true');
  if (typeof last === 'number' && !(typeof id === 'number' && id > last))
    throw refuse(`a token above ${last}`);
  if (typeof last === 'string' && !(typeof id === 'string' && id !== last))
    throw refuse('a name that no holder had before');
  return id;
}
