// Nearest to a Mac: aarch64 cloud guests with two CPUs, recent firmware, QEMU 11.1, a seed with only
// Joliet names, and no mmdebstrap. The packages come through a proxy.
import {
  createReadStream,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { listen, portOf } from '../../src/util/sockets.js';
import { findTool } from '../../src/util/tools.js';
import { listImages } from '../../src/index.js';
import { put } from '../support/bare-host.js';
import { eventually, IDLE_PROFILE } from '../support/beds.js';
import { imageFile, rehearsal } from './rehearsal.js';

const { folder, files, replica, serialPort, ...steps } = rehearsal();

/** On the guest's own network, where nothing has this address: only the proxy can serve it. */
const MIRROR = 'http://10.0.2.99/';
const PASSWORD = 'password-of-the-proxy';
const proxied = [];
const proxy = createServer(({ url, headers }, response) => {
  const file = imageFile('repository', basename(decodeURIComponent(url)));
  if (headers['proxy-authorization'] !== `Basic ${btoa(`me:${PASSWORD}`)}`)
    return void response.writeHead(407).end();
  proxied.push(url);
  if (existsSync(file)) createReadStream(file).pipe(response);
  else response.writeHead(404, { 'content-length': 0 }).end();
});
afterAll(() => void proxy.close());

beforeAll(async () => {
  const bin = join(folder, 'bin');
  mkdirSync(bin);
  for (const name of readdirSync('/usr/bin').filter((name) => !/mmdebstrap|iso/.test(name)))
    symlinkSync(join('/usr/bin', name), join(bin, name));
  symlinkSync(packageFile('test', 'hosts', 'joliet-only'), join(bin, 'mkisofs'));
  vi.stubEnv('PATH', bin);
  vi.stubEnv('ALLOCDB_TESTBED_CACHE', join(folder, 'cache'));
  await listen(proxy, 0);
  const profile = put(join(folder, 'p.yaml'), `${readFileSync(IDLE_PROFILE)}packages: [hello]\n`);
  await steps.up(
    [
      '--profile',
      profile,
      '--arch',
      'aarch64',
      '--cpus',
      2,
      '--base-image-path',
      imageFile('debian.img'),
      '--apt-source',
      `deb [trusted=yes] ${MIRROR} ./`,
    ],
    { http_proxy: `http://me:${PASSWORD}@127.0.0.1:${portOf(proxy)}`, no_proxy: '' },
  );
});

test('the host and the guests are what this rehearsal claims', async () => {
  expect(findTool('mmdebstrap')).toBeUndefined();
  expect((await execa('qemu-system-aarch64', ['--version'])).stdout).toMatch(/version 1[1-9]\./);
  const { stdout: seed } = await execa('/usr/bin/isoinfo', ['-d', '-i', files.seedIso(1)]);
  expect(seed).toMatch(/Joliet with UCS level 3 found[^]*NO Rock Ridge/);
  const facts = await replica(
    'uname -m; nproc; ls -d /sys/firmware/efi; cat /run/cloud-init/cloud-id',
  );
  expect(facts.split('\n')).toEqual(['aarch64', '2', '/sys/firmware/efi', 'nocloud']);
  expect(await replica('cat /sys/class/tty/console/active')).toMatch(/tty[01]$/);
});

test('the packages came through the proxy, and its password is not in the cached layer', async () => {
  expect(await replica('hello')).toBe('Hello, world!');
  expect(proxied).toContainEqual(expect.stringMatching(`^${MIRROR}.*hello_`));
  const layer = (await listImages()).find(({ name }) => name.startsWith('layer-'));
  expect(readFileSync(layer.path).includes(PASSWORD)).toBe(false);
});

test('control -- isolate cuts the replica off', steps.isolate);
test('a power cut keeps what was synced', steps.powerCut);

test('a boot that fails says so on the serial port, which is not /dev/console', async () => {
  await replica('rm /dev/disk/by-id/virtio-seed; systemctl restart --no-block testbed');
  await eventually(serialPort).toContain('testbed: boot failed: mounting the seed');
});

test('reset returns to the first boot', steps.reset);
test('stop is clean', steps.stop);
