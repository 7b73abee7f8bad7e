import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readHistory } from '../../src/checking/history/read.js';
import { packageFile } from '../../src/util/locations.js';
import { runWorkload } from '../../src/index.js';
import { eventually, sharedBed, SLOW } from '../support/beds.js';
import { scratchFolder } from '../support/scratch.js';

const { bed, tb } = sharedBed();
const clientFile = (name) => packageFile('test', 'support', 'clients', name);

test("a module that lies is caught, although it calls the guests' own addresses", async () => {
  const { stdout, stderr } = await tb([
    'run',
    '--json',
    '--workload',
    'register',
    '--faults',
    'none',
    '--duration',
    '4s',
    '--client',
    clientFile('etcd.mjs'),
    '--client-arg',
    'lie',
    '--spare-clients',
    0,
  ]);
  expect(stdout, stderr).toContain('verdict');
  expect(JSON.parse(stdout)).toMatchObject({ verdict: 'invalid', counts: { unknown: 0 } });
});

test(
  'a program that crashes, hangs or prints garbage is a finding and is restarted',
  SLOW,
  async () => {
    const folder = join(scratchFolder(), 'run');
    const enough = new AbortController();
    const history = () => readHistory(join(folder, 'history.jsonl'));
    const spoiltOf = (calls) =>
      [6, 7, 8].map((value) => calls.find(({ input }) => input === value));
    const running = runWorkload(bed, {
      workload: 'register',
      faults: ['none'],
      client: clientFile('etcd.py'),
      clientArg: ['misbehave'],
      spareClients: 0,
      rate: 10,
      callTimeout: '10s',
      duration: '5m',
      endLoad: enough.signal,
      output: folder,
    });
    // Each of the three clients goes on, under a new process id.
    const recovered = eventually(async () => {
      const calls = await history();
      const good = calls.filter(({ outcome }) => outcome === 'ok');
      return spoiltOf(calls).map(({ process: old }) =>
        good.some(({ process }) => process > old && process % 5 === old % 5),
      );
    })
      .toEqual([true, true, true])
      .finally(() => enough.abort());
    const [{ verdict, reason, findings }] = await Promise.all([running, recovered]);
    expect(verdict, reason).toBe('valid');
    expect(spoiltOf(await history())).toMatchObject(
      [/exited with 1/, /no answer within/, /`garbage`/].map((error) => ({
        outcome: 'unknown',
        error: expect.stringMatching(error),
      })),
    );
    expect(findings.map(({ name, said }) => `${name}: ${said}`).sort()).toEqual([
      expect.stringMatching(/^client-failed: RuntimeError: on purpose at etcd.py:\d+$/),
      'client-failed: broke the protocol',
    ]);
    expect(readFileSync(join(folder, 'logs', 'client.log'), 'utf8')).toContain('Error: on purpose');
    await bed.control.waitUntilFails("grep -qs '[.]testbed-client/' /proc/[0-9]*/cmdline");
  },
);

test("a program on a replica is not blamed for that replica's faults", SLOW, async () => {
  const schedule = join(scratchFolder(), 'schedule.json');
  const steps = ['crash', 'power-off'].map((kind, index) => ({
    at: `${2 + 4 * index}s`,
    for: '2s',
    fault: { kind, target: index + 1 },
  }));
  writeFileSync(schedule, JSON.stringify({ version: 1, seed: 1, duration: '12s', steps }));
  const { findings, folder } = await runWorkload(bed, {
    workload: 'register',
    schedule,
    client: clientFile('etcd.py'),
    clientOn: 'replica',
    clients: 3,
    spareClients: 0,
    rate: 10,
    callTimeout: '30s',
  });
  const log = readFileSync(join(folder, 'logs', 'client.log'), 'utf8');
  expect(log).toContain('on replica-2: [the program was lost with its guest');
  expect(findings).toEqual([]);
});
