import * as fs from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { put, refusal } from './bare-host.js';
import { asRoot, eventually } from './beds.js';
import { CLI, cliFor } from './cli.js';
import { scratchFolder } from './scratch.js';

/** What must hold of commands and copies on a running testbed, whichever SSH server it has. */
export function accessCases(bed) {
  const tb = cliFor(bed.workspace);
  const control = bed.control;
  const replica = bed.guest(1);
  /** A shell line of the host, in which `tb` is the command line. */
  const shell = (line, cwd?) =>
    execa('bash', ['-c', `tb() { "$NODE" "$CLI" --workspace "$BED" "$@"; }; ${line}`], {
      env: { NODE: process.execPath, CLI, BED: bed.workspace },
      stdin: 'ignore',
      reject: false,
      cwd,
    });
  /** The command lines in a guest that match, with spaces between their words. */
  const running = async (guest, pattern) =>
    (await guest.exec('grep -ah "" /proc/[0-9]*/cmdline', { reject: false })).stdout
      .split('\n')
      .map((line) => line.replaceAll('\0', ' ').trim())
      .filter((line) => pattern.test(line))
      .sort();

  test('when a kept connection dies, its commands fail and end, and the next one reconnects', async () => {
    for (const [victim, guest] of [
      [replica, replica],
      [control, replica],
    ]) {
      const open = guest.exec('sleep 7001').catch((error) => error);
      await eventually(() => running(guest, /^sleep 7001/)).toHaveLength(1);
      expect(await tb(['ssh', victim.name, '--', 'sudo kill $PPID; sleep 3'])).toMatchObject({
        exitCode: 66,
        stderr: expect.stringContaining(`SSH to ${victim.name} failed`),
      });
      expect(await open).toEqual(refusal('guest', 'SSH to replica-1 failed'));
      await guest.exec('true');
      await eventually(() => running(guest, /^sleep 7001/)).toEqual([]);
    }
  });

  test('the control script reconnects when either end of its shared connection dies', async () => {
    const ssh = 'ssh -F /usr/local/lib/testbed/ssh_config';
    for (const kill of [
      `${ssh} replica-1 'sudo kill $PPID; sleep 3' || :`,
      `kill -9 $(${ssh} -O check replica-1 2>&1 | tr -dc 0-9)`,
    ]) {
      await asRoot(control, kill);
      expect((await control.run(['status'])).stdout).toMatch(/== replica 1 ==\nreplica_id=1/);
    }
  });

  test('one command never harms another', async () => {
    const other = replica.exec('while [ ! -e /tmp/over ]; do sleep 1; done; echo unharmed');
    other.catch(() => undefined);
    for (let round = 0; round < 2; round++)
      expect((await shell('tb ssh 1 -- cat /dev/zero | head -c 1 | wc -c')).stdout).toBe('1');
    expect((await replica.exec('kill 0', { reject: false })).exitCode).toBe(255);
    const long = "it's long ".repeat(3000);
    const echoed = await replica.exec(['sh', '-c', 'printf %s "$0"; cat', long], { input: 'in' });
    expect(echoed.stdout).toBe(`${long}in`);
    await expect(replica.exec('echo \0')).rejects.toThrow(refusal('input', 'NUL'));
    await replica.exec('touch /tmp/over');
    expect((await other).stdout).toBe('unharmed\n');
  });

  test('commands that start while others exit each run once', async () => {
    const client = async (name) => {
      for (let count = 0; count < 10; count++)
        await replica.exec(`echo ${name}${count} >>/tmp/ran; echo done`);
    };
    await Promise.all([...'abcdef'].map(client));
    expect(await asRoot(replica, 'wc -l </tmp/ran; sort -u /tmp/ran | wc -l')).toBe('60\n60');
  });

  test('a command ends with its caller, and so do its children', async () => {
    expect(await shell('set -o pipefail; tb ssh 1 -- yes | head -n 1')).toMatchObject({
      exitCode: 0,
      stdout: 'y',
      stderr: '',
    });
    expect(await running(replica, /^yes$/)).toEqual([]);

    const family = `(sleep 7101 &); sudo sh -c 'trap "" TERM; sleep 7102' & setsid -w sleep 7103 &
      timeout 9999 sleep 7104 & sudo sleep 7105`;
    const caller = new AbortController();
    const aborted = replica.exec(family, { signal: caller.signal }).catch((error) => error);
    await eventually(() => running(replica, /^sleep 710/)).toHaveLength(5);
    caller.abort();
    expect(await aborted).toEqual(refusal('aborted', 'Interrupted'));
    expect(await running(replica, /^sleep 710/)).toEqual([]);

    await expect(control.exec(['sudo', 'sleep', '7106'], { timeout: '1s' })).rejects.toThrow(
      refusal('timeout', 'control'),
    );
    expect(await running(control, /^sleep 710/)).toEqual([]);

    const killed = tb(['ssh', 1, '--', 'sudo', 'sleep', 7107]);
    await eventually(() => running(replica, /^sleep 710/)).toHaveLength(1);
    killed.kill('SIGKILL');
    await killed;
    expect(await running(replica, /^sleep 710/)).toEqual([]);
  });

  test('what a command that ended has left running lives on, and so does the service', async () => {
    await replica.exec('nohup sleep 7201 >/dev/null 2>&1 & setsid -f sleep 7202 >/dev/null 2>&1');
    const caller = new AbortController();
    const restart = 'sudo testbed-guest service-restart; sleep 7203';
    const aborted = replica.exec(restart, { signal: caller.signal }).catch(() => undefined);
    await eventually(() => running(replica, /^sleep 7203/)).toHaveLength(1);
    caller.abort();
    await aborted;
    await tb(['ssh', 1, '--', 'sudo kill $PPID; sleep 3']);
    await bed.waitUntilHealthy();
    expect(await running(replica, /^sleep 720/)).toEqual(['sleep 7201', 'sleep 7202']);
  });

  test('-t gives a command a terminal, which hangs up when the caller is interrupted', async () => {
    expect(await tb(['ssh', '-t', 1, '--', 'sh', '-c', 'tty; exit 7'])).toMatchObject({
      exitCode: 7,
      stdout: expect.stringContaining('/dev/pts/'),
    });
    const waiting = tb(['ssh-control', '-t', '--', 'test -t 0 && sudo sleep 7301']);
    await eventually(() => running(control, /^sleep 7301/)).toHaveLength(1);
    waiting.kill('SIGTERM');
    expect((await waiting).exitCode).toBe(130);
    await eventually(() => running(control, /^sleep 7301/)).toEqual([]);
  });

  test('hard links are copied both ways', async () => {
    const folder = scratchFolder();
    const names = [1, 2, 3, 4].flatMap((pair) => [`a${pair}`, `b${pair}`]).sort();
    for (const pair of [1, 2, 3, 4])
      fs.linkSync(
        put(join(folder, 'linked', `a${pair}`), `${pair}`),
        join(folder, `linked/b${pair}`),
      );
    await replica.upload(join(folder, 'linked'), '/tmp');
    expect(await asRoot(replica, 'cd /tmp/linked; cat *; ln a1 c; ln -s a2 d; ln -P d e')).toBe(
      '12341234',
    );
    await replica.download('/tmp/linked', join(folder, 'back'));
    const read = (name) => fs.readFileSync(join(folder, 'back', name), 'utf8');
    expect([...names, 'c', 'd', 'e'].map(read).join('')).toBe('12341234122');
  });

  test('a destination that exists is written as cp -R would', async () => {
    const folder = scratchFolder();
    const file = put(join(folder, 'file'), 'new');
    await replica.exec('cd /tmp; echo old >real; ln -s real link; ln -s /dev/null null');
    for (const to of ['/tmp/link', '/tmp/null', '/dev/null']) await replica.upload(file, to);
    expect(await asRoot(replica, 'cd /tmp; stat -c "%F %U" link null /dev/null; cat real')).toBe(
      'symbolic link allocdb\nsymbolic link allocdb\ncharacter special file root\nnew',
    );
    await expect(replica.upload(file, '/dev/full')).rejects.toThrow(refusal('guest', 'No space'));

    const real = put(join(folder, 'real'), 'old');
    fs.symlinkSync('real', join(folder, 'link'));
    fs.symlinkSync('/dev/null', join(folder, 'null'));
    for (const [args, start] of [
      [(to) => ['cp', '1:/tmp/real', to], '6e6577'],
      [(to) => ['control', '--output', to, '--', 'export-replica', 1], '1f8b08'],
      [(to) => ['capture', '--for', '1ms', '--output', to], /^d4c3b2|^4d3cb2/],
    ]) {
      await Promise.all(['link', 'null'].map((name) => tb.ok(args(join(folder, name)))));
      expect(fs.readFileSync(real).toString('hex', 0, 3)).toMatch(start);
    }
    for (const name of ['link', 'null'])
      expect(fs.lstatSync(join(folder, name)).isSymbolicLink()).toBe(true);
    expect(fs.readdirSync(folder).sort()).toEqual(['file', 'link', 'null', 'real']);
  });

  test('a killed cp does not land after a later write', async () => {
    const file = put(join(scratchFolder(), 'file'), 'copied');
    // A chown that is held up stands for a slow guest: by then it has the whole archive.
    const slow = 'touch /tmp/held; until [ -e /tmp/go ]; do sleep 0.2; done; exec /bin/chown "$@"';
    await replica.exec('sudo install /dev/stdin /usr/local/bin/chown', {
      input: `#!/bin/sh\ntrap '' TERM; ${slow}\n`,
    });
    const copy = tb(['cp', file, '1:/tmp/contested']);
    await replica.waitUntilSucceeds('test -e /tmp/held');
    copy.kill('SIGKILL');
    await copy;
    await asRoot(replica, 'echo written >/tmp/contested; touch /tmp/go; rm /usr/local/bin/chown');
    await eventually(() => running(replica, /receive/)).toEqual([]);
    expect(await asRoot(replica, 'cat /tmp/contested')).toBe('written');
  });

  test('output that cannot be written is an error of the host', async ({ skip }) => {
    skip(!fs.existsSync('/dev/full'), 'this host has no /dev/full');
    for (const command of ['ssh 1 -- yes', 'logs 1 --console', 'forward 1:22', 'status --watch']) {
      expect(await shell(`tb ${command} >/dev/full`)).toMatchObject({
        exitCode: 74,
        stderr: expect.stringMatching(/^error: Cannot write standard output.*\nnext: .*$/),
      });
    }
    expect((await shell("tb ssh 1 -- 'echo x >&2' 2>/dev/full")).exitCode).toBe(74);
  });
}
