import { readFileSync } from 'node:fs';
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

test('a program that crashes, hangs or prints garbage costs only unknown calls', SLOW, async () => {
  const folder = join(scratchFolder(), 'run');
  const enough = new AbortController();
  const history = () => readHistory(join(folder, 'history.jsonl'));
  const spoiltOf = (calls) => [6, 7, 8].map((value) => calls.find(({ input }) => input === value));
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
  const [{ verdict, reason }] = await Promise.all([running, recovered]);
  expect(verdict, reason).toBe('valid');
  expect(spoiltOf(await history())).toMatchObject(
    [/exited with 1/, /no answer within/, /`garbage`/].map((error) => ({
      outcome: 'unknown',
      error: expect.stringMatching(error),
    })),
  );
  expect(readFileSync(join(folder, 'logs', 'client.log'), 'utf8')).toContain('Error: on purpose');
  await bed.control.waitUntilFails("grep -qs '[.]testbed-client/' /proc/[0-9]*/cmdline");
});
