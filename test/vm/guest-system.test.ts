import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import * as tar from 'tar';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { asRoot, eventually, ownBed, SLOW } from '../support/beds.js';
import { put } from '../support/bare-host.js';

const PROFILE = packageFile('test', 'support', 'own-users.yaml');
const data = (id) => `/var/lib/finder/replica-${id}`;

test(
  'a service can change its user, use multicast and broadcast, and be imported',
  SLOW,
  async () => {
    const own = ownBed();
    await own.tb.ok(['up', '--profile', PROFILE, '--replicas', 2, '--ssh-port', 'auto']);
    await expectUsers(own);
    await expectGroupRoutes(own);
    await expectOwnersKept(own);
  },
);

async function expectUsers({ bed }) {
  const lines = [
    `stat -c %U:%G ${data(1)}/db/heard`,
    'useradd -m -s /bin/sh joe',
    'su - joe -c "pwd; ulimit -Hn"',
    'runuser -u joe -- id -gn',
    'runuser -l joe -c "id -un"',
  ];
  expect(await asRoot(bed.guest(1), lines.join('; '))).toBe(
    'keeper:keeper\n/home/joe\n524288\njoe\njoe',
  );
}

async function expectGroupRoutes({ bed }) {
  const heard = () => asRoot(bed.guest(2), `cat ${data(2)}/db/heard`);
  const shout = (guest, word) => guest.exec(['shout', word]);
  const expectHeard = async (guest, word, sender) => {
    await shout(guest, word);
    await eventually(heard).toContain(`${word}-group ${sender}\n${word}-broadcast ${sender}`);
  };
  await expectHeard(bed.guest(1), 'first', '172.31.1.11');
  await expectHeard(bed.guest('control'), 'control', '172.31.1.10');

  await bed.fault.inject({ kind: 'partition', groups: [1, 2] });
  await shout(bed.guest(1), 'cut');
  await bed.fault.heal();
  // An interface that goes down loses its routes.
  await bed.fault.isolate(1);
  await bed.fault.heal();
  await expectHeard(bed.guest(1), 'healed', '172.31.1.11');
  expect(await heard()).not.toContain('cut');
  expect(await asRoot(bed.guest(1), 'ip -6 route get ff05::7')).toContain('dev cluster0');
}

async function expectOwnersKept({ bed, tb, folder }) {
  const inData = (line) => asRoot(bed.guest(1), `cd ${data(1)}; ${line}`);
  const listing = () => inData(`find . -printf '%p %u:%g %m\\n' | sort; stat -c %Y old`);
  const importing = async (input) => {
    await tb.ok(['control', '--', 'import-replica', 1], { input });
    await bed.waitUntilHealthy();
  };
  await inData(
    `install -d -o nobody -g keeper -m 2770 shared; install -o 4321 -g 4321 -m 4750 /dev/null tool
    touch -d @1000000000 old; ln -s old link; chown -h keeper link`,
  );
  const before = await listing();
  expect(before).toContain('./db keeper:keeper 700\n');
  const binary = { encoding: 'buffer', stripFinalNewline: false };
  const archive = await tb.ok(['control', '--', 'export-replica', 1], binary);
  await inData('rm -r shared tool old link');
  await importing(archive);
  expect(await listing()).toBe(before);

  // Packed on the host, its files belong to the host's user.
  mkdirSync(join(folder, 'replica-1', 'db'), { recursive: true });
  for (const name of ['db/heard', 'note']) put(join(folder, 'replica-1', name), '');
  await importing(await buffer(tar.c({ cwd: folder, gzip: true }, ['replica-1'])));
  expect(await inData('stat -c %U . note db db/heard')).toBe('allocdb\nallocdb\nkeeper\nkeeper');
}
