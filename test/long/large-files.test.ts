import { createCipheriv } from 'node:crypto';
import { createWriteStream, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { hashFile } from '../../src/util/digests.js';
import { processesOf } from '../../src/machines/guests/processes.js';
import { put } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';

const MEBIBYTE = 2 ** 20;
const MOST_MEBIBYTES = 300;
const peak = (pid) =>
  Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024;

/** Bytes that gzip cannot shrink. */
function* noise(mebibytes) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  for (let count = 0; count < mebibytes; count++) yield cipher.update(Buffer.alloc(MEBIBYTE));
}

async function peakOf(child) {
  let most = 0;
  const watch = setInterval(
    () => child.exitCode === null && (most = Math.max(most, peak(child.pid))),
    50,
  );
  expect(await child.finally(() => clearInterval(watch))).toMatchObject({ exitCode: 0 });
  return most;
}

test('a 500 MiB binary and a 1 GiB export stream through in bounded memory', async ({ skip }) => {
  skip(process.platform !== 'linux', 'peak memory is read from /proc');
  const { folder, bed, files, tb } = ownBed();
  const binary = join(folder, 'big');
  await pipeline(noise(500), createWriteStream(binary));
  const profile = put(
    join(folder, 'p.yaml'),
    `${readFileSync(IDLE_PROFILE, 'utf8')}files: [{ to: /opt/big, from: big }]\n`,
  );
  const peaks = {
    up: await peakOf(
      tb(['up', '--profile', profile, '--replicas', 1, '--ssh-port', 'auto', '--no-snapshot']),
    ),
  };
  const data = '/var/lib/idle/replica-1';
  expect(await asRoot(bed.guest(1), 'md5sum < /opt/big')).toBe(
    `${await hashFile(binary, 'md5')}  -`,
  );
  truncateSync(binary);

  await asRoot(bed.guest(1), `{ cat /opt/big /opt/big; head -c 24M /opt/big; } > ${data}/state`);
  const archive = join(folder, 'export.tar.gz');
  peaks.export = await peakOf(tb(['control', '--output', archive, '--', 'export-replica', 1]));
  expect(statSync(archive).size).toBeGreaterThan(1024 * MEBIBYTE);
  peaks.supervisor = peak(processesOf(files).supervisors[0]);
  console.log('Peak MiB:', peaks);
  expect(Math.max(...Object.values(peaks))).toBeLessThan(MOST_MEBIBYTES);
});
