import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { pruneImages } from '../../src/index.js';
import { asRoot, IDLE_PROFILE, ownBed, SLOW } from '../support/beds.js';
import { expectSkew } from '../support/clock.js';
import { cachedClusters, ownCache, up } from '../support/own-cache.js';

// test/long/cache.test.ts has the starts that are killed, run at once or cannot restore.
const FLAGS = ['--profile', IDLE_PROFILE, '--replicas', 1];
const DATA = '/var/lib/idle/replica-1';

/** Every key of a workspace, as the text that guests get and as the bytes that servers hold. */
function keysOf({ files }) {
  return [files.userKey, files.controlKey, files.hostKey(0), files.hostKey(1)].flatMap((path) => {
    const text = readFileSync(`${path}.pub`, 'utf8').split(' ')[1];
    return [
      text,
      Buffer.from(text, 'base64').subarray(-32),
      readFileSync(path, 'utf8').split('\n')[4],
    ];
  });
}

function withoutZeros(bytes) {
  const zeros = Buffer.alloc(2 ** 16);
  const parts = [];
  for (let at = 0; at < bytes.length; at += zeros.length)
    parts.push(bytes.subarray(at, at + zeros.length));
  return Buffer.concat(parts.filter((part) => !part.equals(zeros)));
}

/** How many of `needles` the files below a folder hold. */
function found(folder, needles) {
  const hits = new Set();
  for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
    if (!entry.isFile()) continue;
    const bytes = withoutZeros(readFileSync(join(entry.parentPath, entry.name)));
    for (const needle of needles) if (!hits.has(needle) && bytes.includes(needle)) hits.add(needle);
  }
  return hits.size;
}

test('workspaces from one cached cluster share no key and no data, and outlive it', async () => {
  await ownCache();
  const first = ownBed();
  const a = ownBed();
  const b = ownBed();
  expect(await up(first, FLAGS)).toBe('cold');
  await asRoot(first.bed.guest(1), `echo of the first workspace >${DATA}/mark; sync`);
  const ofFirst = [...keysOf(first), 'of the first workspace'];
  // The search finds what is there.
  expect(found(first.files.snapshot('initial'), ofFirst.slice(0, 1))).toBe(1);
  await first.bed.destroy();

  expect([await up(a, FLAGS), await up(b, FLAGS)]).toEqual(['warm', 'warm']);
  const [cluster] = await cachedClusters();
  expect(cluster.usedBy).toEqual([a.workspace, b.workspace].sort());
  expect(await pruneImages()).toEqual([]);

  await asRoot(a.bed.guest(1), `echo of workspace a >${DATA}/mark; sync`);
  expect(await asRoot(b.bed.guest(1), `ls ${DATA}`)).toBe('');
  // Its memory is made of the cache's files and its own, so this searches both.
  expect(found(b.files.qemu, [...ofFirst, ...keysOf(a), 'of workspace a'])).toBe(0);

  const logIn = (key) =>
    b.bed
      .info()
      .then(({ sshPort }) =>
        execa(
          'ssh',
          [
            '-F',
            '/dev/null',
            '-i',
            key,
            '-p',
            String(sshPort),
            '-o',
            'IdentitiesOnly=yes',
            '-o',
            'BatchMode=yes',
            '-o',
            'HostKeyAlias=allocdb-control',
            '-o',
            `UserKnownHostsFile=${b.files.knownHosts}`,
            'allocdb@127.0.0.1',
            'true',
          ],
          { reject: false, stdin: 'ignore' },
        ),
      );
  expect((await logIn(b.files.userKey)).exitCode).toBe(0);
  expect((await logIn(a.files.userKey)).stderr).toContain('Permission denied');

  const random = ({ bed }) => asRoot(bed.guest(1), 'od -An -tx8 -N16 /dev/urandom');
  expect(await random(a)).not.toBe(await random(b));
  // The program that reseeded them reports what the kernel says: here, ENOTTY.
  expect(await asRoot(b.bed.guest(1), '/usr/local/lib/testbed/reseed </dev/null || echo $?')).toBe(
    '25',
  );
  await expectSkew(b.bed.guest(1), 0);
  await a.bed.destroy();

  await execa('rm', ['-r', dirname(cluster.path)]);
  expect(await b.bed.reset()).toBe('snapshot');
  // Through the control guest's own key, after a boot that read the seed.
  await b.bed.fault.powerOff(1);
  await b.bed.fault.powerOn(1);
  await b.bed.waitUntilHealthy();
  expect(await b.tb.ok(['control', '--', 'isolate', 1])).toContain('network=isolated');
});

test('a cache that is damaged or pruned costs a cold boot', SLOW, async () => {
  await ownCache();
  const own = ownBed();
  const again = async (...flags) => {
    await own.bed.destroy();
    const how = await up(own, [...FLAGS, ...flags]);
    expect(await asRoot(own.bed.guest(1), 'hostname')).toBe('allocdb-replica-1');
    return how;
  };
  await again();
  const folder = dirname((await cachedClusters())[0].path);
  const memory = readdirSync(folder).find((name) => /^replica-1\.(ram|memory)$/.test(name));
  writeFileSync(join(folder, memory), 'junk', { flag: 'r+' });
  expect([await again(), await again()]).toEqual(['cold', 'warm']);

  await own.bed.destroy();
  // This keeps the lean image.
  await own.tb.ok(['prepare', ...FLAGS]);
  expect(await pruneImages()).toMatchObject([{ name: expect.stringMatching(/^cluster-/) }]);
  expect(await again('--no-snapshot')).toBe('cold');
  expect(await cachedClusters()).toEqual([]);
});
