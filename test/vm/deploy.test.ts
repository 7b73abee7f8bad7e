import { chmodSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { put } from '../support/bare-host.js';
import { asRoot, eventually, ownBed, SLOW } from '../support/beds.js';

async function up({ tb, folder }, replicas, text) {
  const profile = join(folder, 'profile.yaml');
  writeFileSync(profile, `version: 1\nname: kv\n${text}`);
  await tb.ok([
    'up',
    '--profile',
    profile,
    '--replicas',
    replicas,
    '--ssh-port',
    'auto',
    '--timeout',
    '90s',
  ]);
}

const VERSIONED = `parameters: { build: old }
files: [{ to: /opt/build, content: '{{build}}' }]
start: cp /opt/build {{dataFolder}}/running && exec sleep infinity
health: grep -qxFf /opt/build {{dataFolder}}/running
`;

const buildsIn = (bed, ids) =>
  Promise.all(ids.map((id) => asRoot(bed.guest(id), 'cat /var/lib/kv/replica-*/running')));

test('a deploy to one replica leaves the other as it is, through reboots', SLOW, async () => {
  const own = ownBed();
  const { bed, tb } = own;
  await up(own, 2, VERSIONED);
  const builds = () => buildsIn(bed, [1, 2]);
  const warningsOfSnapshot = async (name) => {
    await bed.snapshot.save(name);
    return (await tb(['snapshot', 'restore', name])).stderr;
  };
  const wrong = await tb(['deploy', '--target', 3, '--set', 'build=new']);
  expect([wrong.exitCode, (await bed.info()).set]).toEqual([64, undefined]);

  await tb.ok(['deploy', '--target', 2, '--set', 'build=new']);
  expect(await builds()).toEqual(['old', 'new']);
  expect(await tb.ok(['timeline'])).toMatch(/deploy.*replica-2 gets the files [0-9a-f]{8}/);
  const bootId = () => asRoot(bed.guest(1), 'cat /proc/sys/kernel/random/boot_id');
  const before = await bootId();
  await tb.ok(['control', '--', 'reboot', 1]);
  await eventually(() => bootId().catch(() => before)).not.toBe(before);
  await bed.waitUntilHealthy();
  expect(await builds()).toEqual(['old', 'new']);
  await bed.fault.inject({ kind: 'power-off', target: 'all' });
  await bed.fault.heal();
  await bed.waitUntilHealthy();
  expect(await builds()).toEqual(['old', 'new']);
  await bed.stop();
  await bed.start();
  expect(await builds()).toEqual(['old', 'new']);
  expect(await warningsOfSnapshot('mixed')).toContain('holds an older binary or profile');
  expect(await builds()).toEqual(['old', 'new']);

  await bed.deploy({ target: ['control', 1] });
  expect(await builds()).toEqual(['new', 'new']);
  expect(await warningsOfSnapshot('whole')).not.toContain('older');
  const deploys = (await bed.timeline()).filter(({ action }) => action === 'deploy');
  expect(deploys.map(({ description }) => description.split(' ')[0])).toEqual([
    'replica-2',
    'control',
    'replica-1',
  ]);

  await bed.deploy({ target: 1, set: { build: 'newer' } });
  expect(await bed.reset()).toBe('boot');
  expect(await builds()).toEqual(['newer', 'newer']);
  expect(await bed.reset()).toBe('snapshot');
});

test('a deploy does not wait for a replica that is no member', SLOW, async () => {
  const own = ownBed();
  const { bed } = own;
  await up(own, 2, `${VERSIONED}membership: { add: 'true', remove: 'true', initial: 1 }\n`);
  await bed.deploy({ set: { build: 'new' }, timeout: '1m' });
  expect(await buildsIn(bed, [1])).toEqual(['new']);
  const spare = await asRoot(bed.guest(2), 'cat /opt/build; find /var/lib/kv/*/ -name running');
  expect(spare).toBe('new');
});

test('a folder arrives as it is, and a deploy removes what it has dropped', SLOW, async () => {
  const own = ownBed();
  const { bed, folder } = own;
  const app = join(folder, 'app');
  const long = `${'d'.repeat(120)}/${'é'.repeat(100)}`;
  const odd = ['.hidden', '-rf', "it's $(a) b*", 'back\\slash', '日本語', long];
  for (const name of [...odd, 'old/gone', 'changes-type']) put(join(app, name), name);
  for (let index = 0; index < 500; index++) put(join(app, 'many', `${index}`), 'x');
  put(join(app, 'bin/serve'), '#!/bin/sh\nexec sleep infinity\n');
  chmodSync(join(app, 'bin/serve'), 0o700);
  chmodSync(join(app, '.hidden'), 0o600);
  symlinkSync('bin/serve', join(app, 'current'));
  symlinkSync('/usr/bin/python3', join(app, 'python'));
  for (const name of ['empty', 'logs']) mkdirSync(join(app, name));
  await up(
    own,
    1,
    `files:
  - { from: app, to: /opt/app }
  - { content: 'id={{id}}', to: /opt/app/kv.conf }
folders: [/opt/app/logs]
start: date >>/opt/app/logs/starts && exec /opt/app/current
health: 'true'
`,
  );
  const guest = bed.guest(1);
  const inApp = (line) => asRoot(guest, `cd /opt/app; ${line}`);
  const read = async (names) =>
    (await guest.exec(['cat', ...names.map((name) => `/opt/app/${name}`)])).stdout;
  expect(await read(odd)).toBe(odd.join(''));
  expect((await inApp('stat -c "%a %U %F" bin/serve .hidden empty')).split('\n')).toEqual([
    '755 root regular file',
    '644 root regular file',
    '755 root directory',
  ]);
  expect(await inApp('readlink current python; ls many | wc -l; cat kv.conf')).toBe(
    'bin/serve\n/usr/bin/python3\n500\nid=1',
  );

  for (const name of ['old', 'many', 'changes-type', 'd'.repeat(120), ...odd])
    rmSync(join(app, name), { recursive: true, force: true });
  put(join(app, 'changes-type/inner'), 'new');
  await bed.deploy();
  const expected = 'bin changes-type current empty kv.conf logs python new';
  const state = () => inApp('echo $(ls -A) $(cat changes-type/inner)');
  expect(await state()).toBe(expected);
  await bed.fault.inject({ kind: 'power-off', target: 1 });
  await bed.fault.heal();
  await bed.waitUntilHealthy();
  expect(await state()).toBe(expected);
  expect(await inApp('stat -c %U logs')).toBe('allocdb');
});
