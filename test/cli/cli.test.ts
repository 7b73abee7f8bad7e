import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test, vi } from 'vitest';
import { paint } from '../../src/cli/colour.js';
import { bareHost, put } from '../support/bare-host.js';
import { CLI, cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

test('prepare lists all that is missing at once, with the fix, and writes nothing', async () => {
  const { folder } = bareHost();
  const { exitCode, stdout, stderr } = await cli(
    ['prepare', '--image', 'cloud', '--arch', 'x86_64'],
    { cwd: folder },
  );
  expect([exitCode, stdout]).toEqual([69, '']);
  for (const what of [
    'qemu-system-x86_64',
    'qemu-img',
    '- ssh\n',
    'ssh-keygen',
    'ISO builder',
    'target/release/allocdb-local-cluster',
    '--local-cluster-bin',
  ]) {
    expect(stderr).toContain(what);
  }
  expect(readdirSync(folder)).toEqual([]);
  expect(await cli(['doctor', '--json'])).toMatchObject({
    exitCode: 69,
    stdout: expect.stringContaining('"ok": false'),
  });
});

test.each([
  'start',
  'stop',
  'status',
  'reset',
  'timeline',
  'snapshot list',
  'fault heal',
  'ssh 1 true',
  'control status',
  'run --workload register',
])('%s, where there is no testbed, gives a cause and a next step and no stack', async (command) => {
  const cwd = scratchFolder();
  const { exitCode, stderr } = await cli(command.split(' '), { cwd });
  expect([exitCode, stderr]).toEqual([
    65,
    expect.stringMatching(/^error: .*\.testbed.*\nnext: .*--workspace\.$/),
  ]);
  expect(readdirSync(cwd)).toEqual([]);
});

test('--debug adds the stack, and a mistake in usage is never a verdict', async () => {
  expect((await cli(['start', '--debug'], { cwd: scratchFolder() })).stderr).toMatch(/\n\s+at /);
  for (const args of [
    ['strat'],
    ['check', 'h'],
    ['up', '--replicas', 'x'],
    ['fault'],
    ['fault', 'clock', 1, '+5m', '--fro', '1s'],
  ]) {
    expect(await cli(args)).toMatchObject({ exitCode: 64, stdout: '' });
  }
});

test('check exits with the verdict', async () => {
  const history = (read) =>
    ['0 :invoke :write 1', '0 :ok :write 1', '1 :invoke :read nil', `1 :ok :read ${read}`]
      .map((line) => `INFO  jepsen.util - ${line}\n`)
      .join('');
  const check = (content) =>
    cli(['check', '--model', 'register', put(join(scratchFolder(), 'h.log'), content)]);
  expect(await check(history(1))).toMatchObject({ exitCode: 0, stdout: 'verdict=valid' });
  expect(await check(history(2))).toMatchObject({
    exitCode: 1,
    stdout: expect.stringMatching(/^verdict=invalid\n[^]*read/),
  });
  expect(await check(history(1).replaceAll(':ok', ':info'))).toMatchObject({
    exitCode: 2,
    stdout: expect.stringMatching(/^verdict=unknown\n/),
  });
  expect(await check('not a history')).toMatchObject({ exitCode: 64, stdout: '' });
});

test('a workspace with just the six keys of the contract opens', async () => {
  const workspace = scratchFolder();
  const keys = `version=1\nworkspace_root=${workspace}\narch=aarch64\nbase_image_url=u\nbase_image_path=/i\nlocal_cluster_binary_path=/b\n`;
  put(join(workspace, 'qemu-testbed-layout.txt'), keys);
  const { stdout } = await cli(['status', '--workspace', workspace]);
  expect(stdout).toContain(
    'arch=aarch64\nbase_image=/i\nguest=allocdb-control kind=control state=stopped',
  );
  expect(await cli(['stop', '--workspace', workspace])).toMatchObject({
    exitCode: 0,
    stdout: 'qemu testbed stopped',
  });
});

test('init writes a profile, and never over one', async () => {
  const cwd = scratchFolder();
  expect((await cli(['init'], { cwd })).stdout).toBe('profile=profile.yaml');
  expect(readFileSync(join(cwd, 'profile.yaml'), 'utf8')).toContain('version: 1');
  expect((await cli(['init'], { cwd })).exitCode).toBe(64);
});

test('bash completes commands, options and values', async () => {
  const script = (await cli(['completion', 'bash'])).stdout;
  const complete = async (...words) => {
    const harness = `allocdb-qemu-testbed() { "$NODE" "$CLI" "$@"; }; COMP_WORDS=(x "$@"); COMP_CWORD=$#; _allocdb_qemu_testbed; echo "\${COMPREPLY[*]}"`;
    return (
      await execa('bash', ['-c', `${script}\n${harness}`, '-', ...words], {
        env: { NODE: process.execPath, CLI },
      })
    ).stdout;
  };
  expect(await complete('st')).toBe('start stop status');
  expect(await complete('fault', 'disk-')).toBe('disk-slow disk-error disk-full disk-stall');
  expect(await complete('fault', 'pause', '--workspace', 'w', 'l')).toBe('leader');
  expect(await complete('up', '--profile', '')).toBe('allocdb etcd dqlite');
  expect(await complete('logs', '--co')).toBe('--console');
});

test('colour is for terminals, unless NO_COLOR is set', () => {
  bareHost();
  vi.stubEnv('TERM', 'xterm');
  vi.stubEnv('NO_COLOR', undefined);
  expect([paint({ isTTY: true }, 'red', 'x'), paint({}, 'red', 'x')]).toEqual([
    '\x1b[31mx\x1b[0m',
    'x',
  ]);
  vi.stubEnv('NO_COLOR', '1');
  expect(paint({ isTTY: true }, 'red', 'x')).toBe('x');
});
