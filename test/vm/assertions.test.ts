import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runWorkload, Testbed } from '../../src/index.js';
import { packageFile } from '../../src/util/locations.js';
import { asRoot, IDLE_PROFILE, ownBed, SLOW } from '../support/beds.js';

const input = (name) => packageFile('test', 'support', 'logging', name);
const crash = { kind: 'crash', target: 1 };
const powerOff = { kind: 'power-off', target: 1 };
const nothing = { kind: 'delay', target: 1, delay: '1ms' };
const now = (fault) => ({ at: 0, for: '200ms', fault });
const onLog = (pattern, fault) => ({ ...now(fault), when: { event: 'log', pattern } });

/** Each run ends once its last step's line has been logged. */
async function upWith(profile) {
  const { bed, folder, workspace } = ownBed();
  await Testbed.up({ workspace, profile: input(profile), replicas: 1, sshPort: 'auto' });
  const schedule = join(folder, 'schedule.json');
  const client = input('memory-client.mjs');
  return (...steps) => {
    writeFileSync(schedule, JSON.stringify({ version: 1, duration: '3m', tail: '1s', steps }));
    return runWorkload(bed, { workload: 'register', client, schedule, rate: 20 });
  };
}

test("each start's assertions count once, and outlast a power cut", SLOW, async () => {
  const run = await upWith('assertions.yaml');
  const sound = await run(now(crash), onLog('^start 2', nothing));
  expect(sound.verdict, sound.reason).toBe('valid');
  expect(sound.findings).toEqual([]);
  expect(sound.coverage).toMatchObject({
    seen: { started: 1, 'start 1': 0, 'start 2': 1, 'any start': 1, 'without an SDK': 1 },
    seenAtBoot: ['any start', 'start 1', 'without an SDK'],
    neverSeen: ['compacted', 'panic: never'],
    alwaysEvaluated: { 'terms grow': false },
  });

  const steps = [onLog('^start 2', crash), onLog('^start 3', powerOff), onLog('^start 4', nothing)];
  const broken = await run(now(crash), ...steps);
  expect(broken).toMatchObject({ verdict: 'invalid', findings: [] });
  expect(broken.violations).toMatchObject([
    {
      anomaly: 'assertion-failed',
      message: 'The service\'s assertion "terms grow" (always) failed on replica-1.',
      evidence: ['at store.sh:7', expect.stringMatching(/^log: "0+…$/), 'term: 2'],
    },
  ]);
  expect(broken.coverage.seen).toMatchObject({ started: 3, 'any start': 3, 'without an SDK': 3 });
});

test('a failure names its process, and one of the first boot is not lost', SLOW, async () => {
  const run = await upWith('assertions-of-processes.yaml');
  const { violations } = await run(now({ ...crash, only: 'gateway' }), onLog('start 3', nothing));
  expect(violations.map(({ message }) => message)).toEqual([
    'The service\'s assertion "empty at first" (always) failed in store on replica-1 during the first boot, before the run began.',
    'The service\'s assertion "terms grow" (always) failed in gateway on replica-1.',
  ]);
});

test("a daemon of the profile's own restart command reports too", SLOW, async () => {
  const run = await upWith('assertions-of-daemon.yaml');
  const { violations } = await run(now(crash), onLog('^restarted', nothing));
  expect(violations).toMatchObject([{ signature: 'assertion-failed terms grow' }]);
});

test('for a service without an SDK, the copier waits without waking', SLOW, async () => {
  const { bed, workspace } = ownBed();
  await Testbed.up({ workspace, profile: IDLE_PROFILE, replicas: 1, sshPort: 'auto' });
  const switches = () =>
    asRoot(
      bed.guest(1),
      `read -r copier _ </run/testbed/sdk-copier
      for each in $(cat /proc/$copier/task/$copier/children); do
        grep -E '^(Name|Pid|voluntary_ctxt_switches):' /proc/$each/status
      done`,
    );
  const before = await switches();
  expect(before).toContain('tail');
  await bed.fault.heal(await bed.fault.inject(crash));
  // `tail` would wake once a second if it polled.
  await asRoot(bed.guest(1), 'sleep 2');
  expect(await switches()).toBe(before);
});
