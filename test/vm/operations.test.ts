import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Testbed } from '../../src/index.js';
import { packageFile } from '../../src/util/locations.js';
import { asRoot, eventually, ownBed, SLOW } from '../support/beds.js';

async function operatedBed() {
  const own = ownBed();
  const [first, second] = ['first', 'second'].map((name) => {
    const path = join(own.folder, name);
    writeFileSync(path, `#!/bin/sh\necho ${name}\n`, { mode: 0o755 });
    return { 'build-name': path };
  });
  const profile = packageFile('test', 'support', 'operated.yaml');
  const settings = { profile, binaries: first, upgradeTo: second, sshPort: 'auto' };
  await Testbed.prepare({ workspace: own.workspace, ...settings });
  await own.bed.start();
  const on = (id, line) => asRoot(own.bed.guest(id), `cd /var/lib/operated/replica-${id}; ${line}`);
  return { ...own, on };
}

test('actions run, are refused, hang beside a crash, and are healed', SLOW, async () => {
  const { bed, tb, on } = await operatedBed();
  expect(await tb.ok(['fault', 'action', 'greet', 'all'])).toMatch(
    /^fault=action greet 1,2\nseed=\d+\nit's replica 1 1\.10\nit's replica 2 1\.10$/,
  );
  await expect(bed.fault.action('refuse', 'leader')).rejects.toThrow(
    'action refuse 1: its command exited with 3: not now',
  );
  await expect(bed.fault.action('slow', 2)).rejects.toThrow('did not end within 1 s');
  await expect(bed.fault.action('gret', 2)).rejects.toMatchObject({
    code: 'input',
    hint: expect.stringContaining('`greet`'),
  });
  await expect(bed.fault.action('greet', 3)).rejects.toThrow('replica-3 is no member');
  expect(await bed.fault.list()).toEqual([]);

  const hanging = await bed.fault.inject(
    { kind: 'action', name: 'hang', target: 2 },
    { wait: false },
  );
  await bed.guest(2).waitUntilSucceeds(['test', '-e', '/tmp/hangs']);
  await bed.fault.action('switch', 2);
  await bed.fault.crash(2);
  expect((await bed.fault.list()).map(({ description, state }) => [description, state])).toEqual([
    ['action hang 2', 'running'],
    ['action switch 2', undefined],
    ['crash 2', undefined],
  ]);
  await expect(bed.snapshot.save('busy')).rejects.toThrow('action hang 2 is still running');
  await bed.fault.heal();
  await expect(bed.fault.finished(hanging)).rejects.toThrow('cut short');
  expect(await on(2, 'ls; grep -las "^sleep.1000" /proc/[0-9]*/cmdline || :')).toBe('made');

  await bed.fault.action('switch', 2);
  await on(2, 'sync');
  await bed.fault.powerOff(2);
  await bed.fault.heal();
  expect(await on(2, 'ls')).toBe('made');
  const ends = (await bed.timeline()).filter(({ outcome }) => outcome !== undefined);
  expect(ends.map(({ description, outcome }) => `${description}: ${outcome}`).sort()).toEqual([
    'action greet 1: done',
    'action greet 2: done',
    'action refuse 1: its command exited with 3: not now',
    'action slow 2: its command did not end within 1 s',
  ]);
});

test(
  'members and builds change, and outlast a power cut, a stop and a snapshot',
  SLOW,
  async () => {
    const { bed, tb, on } = await operatedBed();
    const started = (id) => eventually(() => on(id, 'cat /tmp/started'));
    expect(await bed.members()).toEqual([1, 2]);
    expect(await on(3, 'ls; test ! -e /tmp/started')).toBe('');
    await expect(bed.fault.memberAdd(2)).rejects.toThrow('replica-2 is a member already');

    // The change goes on until a member accepts it, and no other begins meanwhile.
    for (const id of [1, 2]) await on(id, 'touch /run/refuses');
    const adding = await bed.fault.inject(
      { kind: 'member-add', target: 'random' },
      { wait: false },
    );
    await expect(bed.fault.memberRemove(2)).rejects.toThrow('member-add 3 has not finished');
    await on(2, 'rm /run/refuses');
    expect((await bed.fault.finished(adding)).output).toBe('members=1,2,3');
    expect(await on(2, 'head -n 1 /tmp/changes')).toBe('add replica-3 172.31.1.13');
    await started(3).toBe('first members=1 2 3');
    await on(1, 'rm /run/refuses');

    await on(2, 'touch old-data');
    await bed.fault.crash(2);
    await bed.fault.memberReplace(2);
    expect(await on(2, 'cat made; ls')).toBe('added=yes\nmade\ntried');
    expect(await bed.fault.list()).toEqual([]);

    await bed.fault.upgrade(2);
    await started(2).toBe('second members=1 2 3');
    await bed.fault.memberRemove(3);
    await bed.snapshot.save('changed');
    await bed.fault.powerOff('2,3');
    await bed.stop();
    await bed.start();
    expect(await tb.ok(['status'])).toContain('\nmembers=1,2');
    await started(2).toBe('second members=1 2 3');
    expect((await bed.conditions())[3]).toMatchObject({ member: false, service: 'stopped' });
    await bed.fault.rollback(2);
    await started(2).toBe('first members=1 2 3');

    await bed.fault.memberRemove('leader');
    expect((await bed.fault.pause('all')).targets).toEqual([2]);
    await bed.fault.heal();
    await expect(bed.fault.memberRemove(2)).rejects.toThrow('fewer than 1 member');
    await bed.snapshot.restore('changed');
    expect(await bed.members()).toEqual([1, 2]);

    // A change that `stop` has interrupted is finished by the next start.
    for (const id of [1, 2]) await on(id, 'touch /run/refuses');
    await bed.fault.inject({ kind: 'member-add', target: 3 }, { wait: false });
    await bed.stop();
    await bed.start();
    expect([await bed.members(), await bed.fault.list()]).toEqual([[1, 2, 3], []]);
    await bed.reset();
    expect(await bed.members()).toEqual([1, 2]);
    await started(2).toBe('first members=1 2');
  },
);
