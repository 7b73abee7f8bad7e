import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runWorkload, Testbed } from '../../src/index.js';
import { readManifest } from '../../src/cluster/prepare/manifest.js';
import { eventually, ownBed, SLOW } from '../support/beds.js';
import { http, put } from '../support/etcd.js';

/** A build of the release after the distribution's etcd, for the guests' architecture. */
const { NEXT_ETCD } = process.env;

async function runOnEtcd(settings, steps) {
  const { bed, folder, workspace } = ownBed();
  await Testbed.prepare({ workspace, profile: 'etcd', sshPort: 'auto', ...settings });
  await bed.start();
  const schedule = join(folder, 'schedule.yaml');
  writeFileSync(
    schedule,
    `version: 1\nseed: 1\nduration: 5m\nwarmUp: 10s\ntail: 3s\nsteps:\n${steps}`,
  );
  const result = await runWorkload(bed, { workload: 'register', schedule });
  const stored = JSON.parse(readFileSync(join(result.folder, 'result.json'), 'utf8'));
  return { bed, result, faults: stored.faults };
}

async function statusOf(bed, replica) {
  return JSON.parse((await http(bed, replica, 2379, 'POST', '/v3/maintenance/status', '{}')).body);
}

test(
  'the leader of etcd is replaced under load and partitions, and a spare joins',
  SLOW,
  async () => {
    const { bed, result, faults } = await runOnEtcd(
      { replicas: 4, members: 3, set: { snapshotCount: 10 } },
      `
  - { at: 1s, for: 10s, fault: { kind: action, name: compact, target: leader } }
  - { at: 12s, for: 90s, fault: { kind: member-replace, target: leader } }
  - { at: 12500ms, for: 4s, fault: { kind: partition, groups: [last-follower] } }
  - { at: 19s, for: 3s, fault: { kind: partition, groups: [1] } }
  - { at: 103s, for: 90s, fault: { kind: member-add, target: 4 } }
  - { at: 104s, for: 3s, fault: { kind: partition, shape: halves } }
  - { at: 194s, for: 60s, fault: { kind: member-remove, target: 2 } }
`,
    );
    expect(result).toMatchObject({ verdict: 'valid', findings: [] });
    expect(result.coverage.faultsApplied).toEqual({
      action: 1,
      'member-replace': 1,
      'member-add': 1,
      'member-remove': 1,
      partition: 3,
    });
    const [, replace, partition] = faults;
    expect(partition.startMs).toBeLessThan(replace.endMs);
    expect(await bed.members()).toEqual([1, 3, 4]);
    const list = await http(bed, 4, 2379, 'POST', '/v3/cluster/member/list', '{}');
    const names = JSON.parse(list.body).members.map(({ name }) => name);
    expect(names.sort()).toEqual(['replica-1', 'replica-3', 'replica-4']);
    const [replaced] = replace.targets;
    expect(await bed.guest(replaced).logs()).toMatch(/has been added.*applied snapshot/s);
    const history = readFileSync(join(result.folder, 'history.jsonl'), 'utf8');
    expect(history).toContain('"replica":4');
  },
);

test(
  'etcd is upgraded under load to its next release, after a rollback',
  SLOW,
  async ({ skip }) => {
    skip(!NEXT_ETCD, 'Set NEXT_ETCD to an etcd of the release after that of the guests.');
    const { bed, result } = await runOnEtcd(
      { upgradeTo: { etcd: NEXT_ETCD }, set: { snapshotCount: 50 } },
      `
  - { at: 1s, for: 50s, fault: { kind: upgrade, target: 1 } }
  - { at: 53s, for: 50s, fault: { kind: rollback, target: 1 } }
  - { at: 105s, for: 50s, fault: { kind: upgrade, target: 2 } }
  - { at: 157s, for: 1s, fault: { kind: power-off, target: 2 } }
  - { at: 160s, for: 50s, fault: { kind: upgrade, target: 3 } }
  - { at: 161s, for: 3s, fault: { kind: partition, groups: [1] } }
  - { at: 212s, for: 50s, fault: { kind: upgrade, target: 1 } }
`,
    );
    expect(result).toMatchObject({ verdict: 'valid', findings: [] });
    expect(result.coverage.faultsApplied).toMatchObject({ upgrade: 4, rollback: 1 });
    const minors = async () => {
      const all = await Promise.all([1, 2, 3].map((replica) => statusOf(bed, replica)));
      return all.map(({ version }) => Number(version.split('.')[1]));
    };
    const after = await minors();
    await bed.reset();
    expect(after).toEqual((await minors()).map((minor) => minor + 1));
  },
);

test('a member that has installed a snapshot on an idle cluster is not behind', SLOW, async () => {
  const { bed, files, workspace } = ownBed();
  await Testbed.prepare({
    workspace,
    profile: 'etcd',
    sshPort: 'auto',
    set: { snapshotCount: 10 },
  });
  await bed.start();
  await bed.fault.partition(3);
  await bed.waitUntilHealthy({ replicas: [1, 2] });
  for (let count = 0; count < 30; count++) await put(bed, 1, 'k', String(count));
  // A leader that has restarted holds no entries from before its last snapshot.
  await bed.fault.heal(await bed.fault.crash('1,2'));
  await bed.waitUntilHealthy({ replicas: [1, 2] });
  await put(bed, 1, 'k', 'last');
  await bed.fault.heal();
  await bed.guest(3).waitForLog('"msg":"applied snapshot"');
  const { positionCommands } = (await readManifest(files)).service.diagnostics;
  const positionOf = async (id) =>
    (await bed.guest(id).exec(['sh', '-ec', positionCommands[id - 1]])).stdout;
  const goal = await positionOf(1);
  await eventually(() => positionOf(3)).toBe(goal);
  expect(Number((await statusOf(bed, 3)).raftAppliedIndex)).toBeLessThan(Number(goal));
});
