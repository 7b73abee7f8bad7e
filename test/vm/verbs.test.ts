import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import * as tar from 'tar';
import { describe, expect, test } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { asRoot, eventually, sharedBed, SLOW, theLeader } from '../support/beds.js';
import { contents, put, putSoon } from '../support/etcd.js';
import { scratchFolder } from '../support/scratch.js';

const { bed, files, tb } = sharedBed();
const control = (...words) => tb(['control', '--', ...words]);
const importInto = (id, input) => tb(['control', '--', 'import-replica', id], { input });

/** A plain tar of entries that no tool would pack from a real folder. */
function tarOf(...entries) {
  const blocks = entries.flatMap(({ body = '', ...fields }) => {
    const header = new tar.Header({
      type: 'File',
      mode: 0o755,
      size: body.length,
      mtime: new Date(),
      ...fields,
    });
    header.encode();
    return [header.block, Buffer.from(body.padEnd(Math.ceil(body.length / 512) * 512, '\0'))];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

describe('the control script, on etcd', () => {
  test('isolate cuts the leader off the cluster network alone, and heal lets it catch up', async () => {
    const old = await theLeader(bed);
    const other = (old % 3) + 1;
    expect((await control('isolate', old)).stdout).toBe(`replica=${old} network=isolated`);
    await putSoon(bed, other, 'k', 'while isolated');
    await expect(
      bed.guest(old).connect(2379, { signal: AbortSignal.timeout(3000) }),
    ).rejects.toThrow();
    expect((await control('status')).stdout).toContain(`replica_id=${old}\nnetwork=isolated`);
    expect(await tb.ok(['status'])).toContain(`\nfault=isolate ${old}`);
    expect((await control('heal', old)).stdout).toBe(`replica=${old} network=healthy`);
    await eventually(() => contents(bed, old)).toEqual({ k: 'while isolated' });
  });

  test('crash, restart and reboot keep the data', SLOW, async () => {
    await put(bed, 1, 'k', 'v');
    expect((await control('crash', 2)).stdout).toMatch(/^replica=2 crashed pid=\d+$/);
    expect(await control('crash', 2)).toMatchObject({
      exitCode: 1,
      stderr: 'replica 2 is already stopped',
    });
    expect((await control('status')).stdout).toMatch(
      /replica_id=2\nnetwork=healthy\nservice=stopped/,
    );
    expect((await control('restart', 2)).stdout).toMatch(/^replica=2 restarted pid=\d+$/);
    expect((await control('restart', 2)).stderr).toContain('already running');
    const bootId = await asRoot(
      bed.guest(2),
      'cat /proc/sys/kernel/random/boot_id | tee /var/lib/etcd/replica-2/mark',
    );
    expect((await control('reboot', 2)).exitCode).toBe(0);
    await bed.waitUntilHealthy();
    expect(await asRoot(bed.guest(2), 'cat /proc/sys/kernel/random/boot_id')).not.toBe(bootId);
    expect(await asRoot(bed.guest(2), 'cat /var/lib/etcd/replica-2/mark')).toBe(bootId);
    await eventually(() => contents(bed, 2)).toEqual({ k: 'v' });
    const events = (await bed.timeline())
      .slice(-3)
      .map(({ action, source, description }) => `${source} ${action}: ${description}`);
    expect(events).toEqual([
      'control fault: crash 2',
      'control heal: crash 2',
      'control reboot: reboot 2',
    ]);
  });

  test(
    'stop is clean and leaves no process, and start finds the data with no fault in force',
    SLOW,
    async () => {
      await put(bed, 1, 'k', 'v');
      await asRoot(bed.guest(3), 'echo unsynced > /var/lib/etcd/replica-3/late');
      await bed.fault.isolate(1);
      await bed.fault.diskFull(2);
      await bed.fault.pause(2);
      expect(await tb(['stop'])).toMatchObject({
        exitCode: 0,
        stderr: expect.not.stringContaining('power cut'),
      });
      expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
      await tb.ok(['start']);
      expect(await bed.fault.list()).toEqual([]);
      for (const id of [1, 2, 3]) await eventually(() => contents(bed, id)).toEqual({ k: 'v' });
      expect(await asRoot(bed.guest(3), 'cat /var/lib/etcd/replica-3/late')).toBe('unsynced');
    },
  );

  test('an export, imported again, brings the folder back as it was', async () => {
    await put(bed, 1, 'k', 'v');
    await control('crash', 3);
    const data = '/var/lib/etcd/replica-3';
    const digest = () =>
      asRoot(
        bed.guest(3),
        `cd ${data}; find . -type f -size -9M -exec md5sum {} + | sort; stat -c '%U %a %n' etcd`,
      );
    // etcd sets aside two files of 64 MB, which would only make this slow.
    await asRoot(
      bed.guest(3),
      `rm -f ${data}/etcd/member/wal/*.tmp; truncate -s 1M ${data}/etcd/member/wal/*.wal`,
    );
    const before = await digest();
    const archive = await tb.ok(['control', '--', 'export-replica', 3], {
      encoding: 'buffer',
      stripFinalNewline: false,
    });
    const names = [];
    tar.t({ sync: true, onReadEntry: ({ path }) => names.push(path) }).end(Buffer.from(archive));
    expect(new Set(names.map((name) => name.split('/')[0]))).toEqual(new Set(['replica-3']));
    await asRoot(bed.guest(3), `rm -r ${data}/etcd; touch ${data}/stray`);
    expect(await importInto(3, archive)).toMatchObject({ exitCode: 0, stderr: '' });
    expect(await digest()).toBe(before);
    await control('restart', 3);
    await eventually(() => contents(bed, 3)).toEqual({ k: 'v' });
  });

  test('a bad archive is refused, and the running replica keeps its state', SLOW, async () => {
    const top = { path: 'replica-2/', type: 'Directory' };
    const good = tarOf(top, { path: 'replica-2/a', body: 'a'.repeat(3000) });
    const link = (path, linkpath, type = 'SymbolicLink') => ({ path, linkpath, type });
    const archives = [
      [gzipSync(tarOf(top, { path: 'replica-2/../evil' })), 'has .. in it'],
      [gzipSync(tarOf(top, { path: '/etc/evil' })), 'is absolute'],
      [gzipSync(tarOf({ path: 'replica-1/a' })), 'not in the top folder replica-2'],
      [gzipSync(tarOf({ path: 'replica-22/a' })), 'not in the top folder replica-2'],
      [gzipSync(tarOf(top, link('replica-2/l', '/etc/passwd'))), 'leads out'],
      [
        gzipSync(tarOf(top, link('replica-2/here', '.'), link('replica-2/l', 'here/..'))),
        'leads out',
      ],
      [gzipSync(tarOf(top, link('replica-2/l', '/etc/passwd', 'Link'))), 'is absolute'],
      [gzipSync(tarOf(link('replica-2', 'elsewhere'))), 'not a folder'],
      [
        gzipSync(tarOf(top, { path: 'replica-2/pipe', type: 'FIFO' })),
        'not a file, folder or link',
      ],
      [gzipSync(good).subarray(0, -6), 'cut off'],
      [gzipSync(good.subarray(0, 2048)), 'cut off'],
      [gzipSync(good.subarray(0, -1024)), 'cut off'],
      [gzipSync(Buffer.alloc(1024)), 'empty'],
      [good, 'not in gzip format'],
      [Buffer.alloc(0), 'cut off'],
    ];
    await put(bed, 2, 'k', 'v');
    const pid = await asRoot(bed.guest(2), 'pidof etcd');
    for (const [archive, reason] of archives) {
      const result = await bed.control.run(['import-replica', 2], {
        input: archive,
        reject: false,
      });
      expect(result).toMatchObject({ exitCode: 1, stderr: expect.stringContaining(reason) });
    }
    expect(await asRoot(bed.guest(2), 'pidof etcd')).toBe(pid);
    expect(await asRoot(bed.guest(2), 'ls /var/lib/etcd/replica-2')).toBe('etcd');
    expect(await contents(bed, 2)).toEqual({ k: 'v' });
  });

  test('collect-logs gives a whole archive while logs grow, and a replica that is off fails nothing', async () => {
    const folder = scratchFolder();
    await asRoot(
      bed.guest(1),
      'setsid sh -c "while echo growing; do sleep 0.01; done" >> /var/log/etcd/replica-1.log 2>&1 < /dev/null &',
    );
    await bed.fault.powerOff(3);
    const output = join(folder, 'logs.tar.gz');
    const [remote] = (await tb.ok(['control', '--output', output, '--', 'collect-logs'])).split(
      '\n',
    );
    expect(remote).toMatch(/^\/var\/lib\/allocdb-qemu\/log-bundles\/[\w.]+$/);
    expect(gunzipSync(readFileSync(output)).length % 512).toBe(0);
    tar.x({ file: output, cwd: folder, strip: 1, sync: true, strict: true });
    expect(readdirSync(join(folder, 'replica-1')).sort()).toEqual([
      'cluster-faults.txt',
      'cluster-timeline.log',
      'journal.log',
      'replica-1.log',
      'status.txt',
    ]);
    expect(readFileSync(join(folder, 'replica-1/replica-1.log'), 'utf8')).toMatch(
      /raft[^]*growing/,
    );
    expect(readFileSync(join(folder, 'replica-3/status.txt'), 'utf8')).toBe('status=unavailable\n');
  });

  test('arguments stay arguments, and bytes stay bytes, through both hops', async () => {
    const words = [
      'a b',
      '$(touch /tmp/run)',
      "it's",
      '; touch /tmp/run',
      '*',
      '',
      '-n',
      'two\nlines',
    ];
    expect(await tb.ok(['ssh', 2, '--', 'printf', '<%s>', ...words])).toBe(
      words.map((word) => `<${word}>`).join(''),
    );
    expect(await control('crash', '2; touch /tmp/run')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('the ids are 1 2 3'),
    });
    expect(await control('explode')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('Unknown verb'),
    });
    expect((await control('collect-logs', '/tmp/a b; touch run')).stdout).toBe(
      '/tmp/a b; touch run',
    );
    for (const guest of [bed.control, bed.guest(2)])
      expect(await asRoot(guest, 'find /tmp /home -name run')).toBe('');
    const input = Buffer.from(Array.from({ length: 300_000 }, (_, index) => (index * 31) % 256));
    const echoed = await tb(['ssh-control', '--', 'sh', '-c', 'cat; echo oops >&2; exit 7'], {
      input,
      encoding: 'buffer',
      stripFinalNewline: false,
    });
    expect([
      echoed.exitCode,
      Buffer.from(echoed.stderr).toString(),
      input.equals(echoed.stdout),
    ]).toEqual([7, 'oops\n', true]);
  });
});
