import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readHistory } from '../../src/checking/history/read.js';
import { packageFile } from '../../src/util/locations.js';
import { runWorkload } from '../../src/index.js';
import { put } from '../support/bare-host.js';
import { eventually, ownBed, sharedBed } from '../support/beds.js';
import { cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

describe('a program on the replicas of etcd', () => {
  const { bed } = sharedBed();
  const client = packageFile('test', 'support', 'clients', 'etcd.py');
  const usual = { workload: 'register', client, clientOn: 'replica', clients: 3 };

  test('is caught when it lies', async () => {
    const lying = { clientArg: ['lie'], faults: ['none'], duration: '4s' };
    expect(await runWorkload(bed, { ...usual, ...lying })).toMatchObject({ verdict: 'invalid' });
  });

  test('comes back after a pause and a power cut', async () => {
    const steps = [
      { at: '2s', for: '6s', fault: { kind: 'pause', target: 2 } },
      { at: '13s', for: '2s', fault: { kind: 'power-off', target: 3 } },
    ];
    const plan = JSON.stringify({ version: 1, seed: 1, duration: '3m', steps });
    const folder = scratchFolder();
    const schedule = put(join(folder, 's.yaml'), plan);
    const output = join(folder, 'run');
    const history = join(output, 'history.jsonl');
    const end = new AbortController();
    const running = runWorkload(bed, { ...usual, schedule, output, endLoad: end.signal });
    const outcomesOn = async (replica) =>
      (await readHistory(history).catch(() => [])).flatMap((call) =>
        call.replica === replica ? call.outcome : [],
      );
    try {
      for (const replica of [2, 3]) {
        await eventually(async () => (await outcomesOn(replica)).join()).toMatch(/fail.*,ok/);
      }
    } finally {
      end.abort();
      await running;
    }
    const { verdict, reason } = await running;
    expect(verdict, reason).toBe('valid');
  });
});

test('both starter clients pass check-client on the starter profile', async () => {
  const { folder, tb } = ownBed();
  await cli(['init', 'profile.yaml', '--client', 'client.mjs'], { cwd: folder });
  await cli(['init', '--client', 'client.py'], { cwd: folder });
  await tb.ok(['up', '--profile', join(folder, 'profile.yaml'), '--ssh-port', 'auto']);
  for (const name of ['client.mjs', 'client.py']) {
    const { exitCode, stdout, stderr } = await tb(['check-client', '--client', join(folder, name)]);
    expect(exitCode, stdout + stderr).toBe(0);
    expect(stdout).toMatch(/^workloads=register\n[^]*replica 2, write was fail: -READONLY/m);
  }
});
