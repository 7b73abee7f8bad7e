import { createReadStream, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { sha256 } from '../../src/util/digests.js';
import { cacheFolder, packageFile } from '../../src/util/locations.js';
import { listen, portOf } from '../../src/util/sockets.js';
import { aptSources, leanSuite } from '../../src/machines/images/apt.js';
import { listImages, Testbed } from '../../src/index.js';
import { accessCases } from '../support/access-cases.js';
import { asRoot, eventually, theLeader } from '../support/beds.js';
import { cliFor } from '../support/cli.js';
import { expectSkew } from '../support/clock.js';
import { contents, putSoon } from '../support/etcd.js';

const recipe = packageFile('test', 'cloud', 'build-image.sh');
const built = join(cacheFolder(), `test-image-${sha256(readFileSync(recipe)).slice(0, 8)}`);
const folder = mkdtempSync(join(tmpdir(), 'testbed-cloud-'));
const bed = Testbed.open({ workspace: join(folder, 'bed') });
const tb = cliFor(bed.workspace);
const requests = [];
const repository = createServer((request, response) => {
  const file = join(built, 'repository', basename(decodeURIComponent(request.url)));
  requests.push(basename(file));
  if (existsSync(file)) createReadStream(file).pipe(response);
  else response.writeHead(404).end();
});
let flags;

beforeAll(async () => {
  if (!existsSync(join(built, 'debian.img')))
    await execa('sh', [recipe, built, await leanSuite(), ...(await aptSources())]);
  vi.stubEnv('ALLOCDB_TESTBED_CACHE', join(folder, 'cache'));
  await listen(repository, 0);
  const source = `deb [trusted=yes] http://127.0.0.1:${portOf(repository)} ./`;
  flags = [
    '--profile',
    'etcd',
    '--base-image-path',
    join(built, 'debian.img'),
    '--apt-source',
    source,
    '--ssh-port',
    'auto',
  ];
  await tb.ok(['up', ...flags], { stderr: ['pipe', 'inherit'] });
});

afterAll(async () => {
  await bed.destroy();
  repository.close();
  rmSync(folder, { recursive: true, force: true });
});

test('four guests came up through UEFI, systemd and cloud-init, and etcd serves', async () => {
  for (const guest of ['control', 1, 2, 3]) {
    const facts = await asRoot(
      bed.guest(guest),
      'cat /proc/1/comm /run/cloud-init/cloud-id; ls -d /sys/firmware/efi; systemctl is-active testbed',
    );
    expect(facts.split('\n')).toEqual(['systemd', 'nocloud', '/sys/firmware/efi', 'active']);
  }
  expect(await asRoot(bed.guest(1), 'systemctl is-active etcd || true')).toBe('inactive');
  await bed.control.exec(['etcdctl', 'put', 'k', 'v']);
  await eventually(() => contents(bed, 3)).toEqual({ k: 'v' });
});

test('the packages were installed once, and a second workspace shares the layer', async () => {
  const other = join(folder, 'other');
  await cliFor(other).ok(['prepare', ...flags]);
  expect(requests.filter((name) => name.startsWith('etcd-server'))).toHaveLength(1);
  expect(await listImages()).toMatchObject([
    { name: expect.stringMatching(/^cluster-/), usedBy: [bed.workspace] },
    { name: expect.stringMatching(/^layer-/), usedBy: [bed.workspace, other] },
  ]);
});

test('the verbs and faults work, and a reset undoes them', async () => {
  const old = await theLeader(bed);
  await bed.control.run(['isolate', old]);
  await putSoon(bed, (old % 3) + 1, 'during', 'v');
  await bed.control.run(['heal', old]);
  await eventually(() => contents(bed, old)).toMatchObject({ during: 'v' });
  await bed.control.run(['crash', 2]);
  await bed.control.run(['restart', 2]);
  await bed.fault.clock(1, '+1h');
  await expectSkew(bed.guest(1), 3600);
  await bed.fault.diskError(3);
  await bed.fault.heal();
  await bed.waitUntilHealthy();
  await bed.control.run(['collect-logs', '/tmp/logs']);
  expect(await asRoot(bed.control, 'cat /tmp/logs/replica-2/journal.log')).toContain('systemd[1]');

  expect(await bed.reset()).toBe('snapshot');
  expect(await contents(bed, 1)).toEqual({});
  await expectSkew(bed.guest(1), 0);
});

accessCases(bed);

test('a workspace from the cache keeps its own keys through a boot with cloud-init', async () => {
  const warm = Testbed.open({ workspace: join(folder, 'warm') });
  onTestFinished(async () => void (await warm.destroy()));
  const run = cliFor(warm.workspace);
  expect((await run(['up', ...flags])).stderr).not.toContain('Booting');
  await run.ok(['control', '--', 'reboot', 2]);
  await warm.waitUntilHealthy();
  const authorized = await asRoot(warm.guest(2), 'cat /home/allocdb/.ssh/authorized_keys');
  expect(authorized.match(/AAAA\S+/g)).toHaveLength(2);
  expect(await run.ok(['control', '--', 'heal', 2])).toContain('network=healthy');
});

test('a replica reboots with its data, and stop is clean', async () => {
  await putSoon(bed, 1, 'k', 'v');
  await bed.control.run(['reboot', 2]);
  await bed.waitUntilHealthy();
  await eventually(() => contents(bed, 2)).toEqual({ k: 'v' });
  expect(await tb(['stop'])).toMatchObject({
    exitCode: 0,
    stderr: expect.not.stringContaining('power cut'),
  });
});
