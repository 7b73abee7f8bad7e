import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { readHistory } from '../../src/checking/history/read.js';
import { runWorkload, Testbed } from '../../src/index.js';
import { packageFile } from '../../src/util/locations.js';
import { put } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

/** A testbed for the tests of one group. Each run resets it. */
function bedWith(settings) {
  const holder = {};
  beforeAll(async () => {
    const workspace = mkdtempSync(join(tmpdir(), 'testbed-workloads-'));
    holder.bed = Testbed.open({ workspace });
    await Testbed.up({ workspace, sshPort: 'auto', ...settings });
  });
  afterAll(async () => {
    await holder.bed.destroy();
    rmSync(holder.bed.workspace, { recursive: true, force: true });
  });
  return async (workload, duration, steps, options, { timing, ...more } = {}) => {
    const schedule = put(
      join(scratchFolder(), 'schedule.yaml'),
      JSON.stringify({ version: 1, seed: 1, duration, steps, ...timing }),
    );
    const result = await runWorkload(holder.bed, { workload, schedule, options, ...more });
    const { verdict, reason, violations, coverage, findings } = result;
    const summary = { verdict, reason, violation: violations[0]?.message, coverage, findings };
    console.log(workload, JSON.stringify(summary));
    return result;
  };
}

const cutOff = { at: '2s', for: '12s', fault: { kind: 'partition', groups: ['leader'] } };
const powerCut = (at) => ({ at, for: '1s', fault: { kind: 'power-off', target: 'all' } });

function expectValid(run, workloads) {
  test.each(workloads)('%s is valid under a partition and a power cut', async (workload) => {
    const { verdict, reason, coverage } = await run(workload, '40s', [cutOff, powerCut('19s')]);
    expect(verdict, reason).toBe('valid');
    expect(coverage.faultsApplied).toEqual({ partition: 1, 'power-off': 1 });
    expect(coverage.leaderChanges).toBeGreaterThan(0);
  });
}

describe('etcd', () => {
  const run = bedWith({ profile: 'etcd' });
  expectValid(run, ['list-append', 'set', 'lock', 'watch']);

  test.each(['list-append', 'set', 'lock'])('%s catches serializable reads', async (workload) => {
    const { verdict, reason } = await run(workload, '18s', [cutOff], { reads: 'serializable' });
    expect(verdict, reason).toBe('invalid');
  });

  // With a TTL of 2s, the ordinary locks and leases may all have expired before a replica gives up on its leader.
  describe.each([
    ['lock', 'lost-lock'],
    ['lease', 'early-expiry|resurrected-lease'],
  ])('%s, while no replica has a quorum,', (workload, anomaly) => {
    const client = packageFile('test', 'long', 'no-holder-client.mjs');
    const split = { at: '3s', for: '12s', fault: { kind: 'partition', groups: [[1], [2], [3]] } };
    const timing = { warmUp: '1m', tail: '3s' };
    const runWith = (more) => run(workload, '2m', [split], { ttl: '2s' }, { timing, ...more });

    test('catches a client that then answers "no holder"', async () => {
      const { verdict, reason, violations } = await runWith({ client, clientArg: ['broken'] });
      expect(verdict, reason).toBe('invalid');
      const ofLongHold = violations.find(({ operations }) => operations[0].input === 60_000);
      expect(ofLongHold.anomaly).toMatch(new RegExp(anomaly));
    });

    test.each([
      ['the same client without that mistake', { client }],
      ['the built-in client', {}],
    ])('passes %s', async (_, more) => {
      const { verdict, reason } = await runWith(more);
      expect(verdict, reason).toBe('valid');
    });
  });
});

describe.each([
  ['etcd', '--data-dir=/dev/shm/etcd', ['list-append', 'set', 'lock', 'watch']],
  ['dqlite', '--dir=/dev/shm/dqlite', ['list-append', 'set']],
])('%s with its data on a tmpfs', (profile, flags, workloads) => {
  // A tmpfs gets half of the memory, and etcd reserves 128 MB for its log.
  const run = bedWith({ profile, set: { flags }, memory: '512M' });

  test.each(workloads)('%s is invalid after a power cut', async (workload) => {
    const { verdict, reason } = await run(workload, '35s', [powerCut('8s')]);
    expect(verdict, reason).toBe('invalid');
  });
});

describe('dqlite', () => {
  const run = bedWith({ profile: 'dqlite' });
  expectValid(run, ['register', 'list-append', 'set']);

  test('is valid through a transfer and the replacement of its founder', async () => {
    const { verdict, reason, findings, coverage } = await run('set', '30s', [
      { at: '3s', fault: { kind: 'action', name: 'transfer', target: 'leader' } },
      { at: '12s', fault: { kind: 'member-replace', target: 1 } },
    ]);
    expect(verdict, reason).toBe('valid');
    expect(findings).toEqual([]);
    expect(coverage).toMatchObject({
      faultsApplied: { action: 1, 'member-replace': 1 },
      replicasCompared: ['digest'],
      checksPassed: { integrity: 3 },
    });
  });

  test('answers no linearizable read without a quorum', async () => {
    const step = { at: '5s', for: '4s', fault: { kind: 'partition', groups: [[1], [2], [3]] } };
    const { verdict, reason, folder } = await run('register', '25s', [step]);
    expect(verdict, reason).toBe('valid');
    const [{ startMs }] = JSON.parse(readFileSync(join(folder, 'result.json'), 'utf8')).faults;
    const reads = (await readHistory(join(folder, 'history.jsonl'))).filter(
      ({ f, invokeTime }) => f === 'read' && invokeTime > startMs && invokeTime < startMs + 3000,
    );
    const early = ({ outcome, completeTime }) => outcome === 'ok' && completeTime < startMs + 3000;
    expect(reads.length).toBeGreaterThan(0);
    expect(reads.filter(early)).toEqual([]);
  });
});

const { ALLOCDB_BIN } = process.env;
if (!ALLOCDB_BIN) console.warn('Skipped AllocDB: set ALLOCDB_BIN to allocdb-local-cluster.');

describe.skipIf(!ALLOCDB_BIN)('AllocDB', () => {
  const run = bedWith({ localClusterBin: ALLOCDB_BIN });

  test('reservation is valid across failovers', async () => {
    const crash = { at: '22s', for: '12s', fault: { kind: 'crash', target: 'leader' } };
    const { verdict, reason, coverage } = await run('reservation', '45s', [cutOff, crash]);
    expect(verdict, reason).toBe('valid');
    expect(coverage.leaderChanges).toBe(2);
    expect(coverage.succeeded.reserve.after).toBeGreaterThan(0);
    expect(coverage.replicasCompared).toEqual(['digest']);
    expect(coverage.seen['view-changed']).toBeGreaterThan(0);
  });
});
