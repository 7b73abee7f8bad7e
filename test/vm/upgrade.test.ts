import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { callSupervisor } from '../../src/cluster/supervisor/client.js';
import { put } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';
import { cliFor } from '../support/cli.js';
import { expectSkew } from '../support/clock.js';
import { buildRelease, FIRST_RELEASE } from '../support/releases.js';

const DATA = '/var/lib/idle/replica-1/data';
const CONTROL_SCRIPT = readFileSync(
  packageFile('templates/guest/bin/allocdb-qemu-control'),
  'utf8',
);

test('a workspace and a snapshot of the first release start, restore and reset', async ({
  skip,
}) => {
  const cli = await buildRelease(FIRST_RELEASE, skip);
  const { folder, workspace, bed, files, tb } = ownBed();
  const old = (command, ...args) => cliFor(workspace, cli).ok([...command.split(' '), ...args]);
  const own = put(join(folder, 'own'), 'of the service');
  const yaml = `${readFileSync(IDLE_PROFILE, 'utf8')}files: [{ from: own, to: /opt/own }]\n`;
  const profile = put(join(folder, 'idle.yaml'), yaml);
  await old('up', '--profile', profile, '--replicas', '1', '--ssh-port', 'auto');
  const saved = await old(
    'ssh',
    '1',
    '--',
    `echo saved >${DATA}; cat /sys/fs/cgroup/testbed-service/cgroup.procs`,
  );
  await old('fault clock', '1', '+1h');
  await old('fault pause', '1');
  await old('snapshot save', 'skewed');
  await old('fault resume', '1');
  await old('ssh', '1', '--', `echo later >${DATA}; sync`);
  await old('stop', '--timeout', '0s');
  // Only `prepare` and `deploy` may need these.
  for (const file of [own, profile]) rmSync(file);

  const replica = bed.guest(1);
  const expectCurrentScripts = async () => {
    // The agent of the first release would print no such heading.
    const diagnosis = await callSupervisor(files, 'call', { guest: 1, words: ['diagnose'] });
    expect(diagnosis).toContain('Its health command exits with 0');
    const { stdout } = await bed.control.exec('cat /usr/local/bin/allocdb-qemu-control');
    expect(stdout).toBe(CONTROL_SCRIPT);
  };
  const ports = 'cat /sys/class/virtio-ports/*/name';

  await bed.start();
  await expectCurrentScripts();
  expect(await asRoot(replica, `cat ${DATA} /opt/own`)).toBe('later\nof the service');
  expect(await asRoot(replica, ports)).toContain('testbed.log');

  await bed.snapshot.restore('skewed');
  expect(await bed.fault.resume(1)).toMatchObject([{ kind: 'pause' }]);
  await expectCurrentScripts();
  expect(
    await asRoot(
      replica,
      `cat ${DATA}; ${ports}; head -n 1 /sys/fs/cgroup/testbed-service/cgroup.procs`,
    ),
  ).toBe(`saved\ntestbed.agent\n${saved}`);
  expect(await bed.fault.list()).toMatchObject([{ kind: 'clock' }]);
  await expectSkew(replica, 3600);
  await bed.fault.heal();
  await expectSkew(replica, 0);

  expect(await bed.reset()).toBe('snapshot');
  const again = await tb(['reset']);
  expect([again.stdout, again.stderr]).toEqual([
    expect.stringContaining('method=snapshot'),
    expect.not.stringContaining('Updating'),
  ]);
  await expectCurrentScripts();
  expect(await asRoot(replica, `ls ${DATA} 2>/dev/null || echo gone`)).toBe('gone');
});
