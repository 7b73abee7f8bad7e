import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { displayable, paint } from '../../src/cli/colour.js';
import { optionsAfterCommand } from '../../src/cli/option-order.js';
import { fields, table } from '../../src/cli/print.js';
import { buildProgram } from '../../src/cli/program.js';
import { progressPrinter } from '../../src/cli/progress.js';
import { printable } from '../../src/util/printable.js';
import { put } from '../support/bare-host.js';
import { CLI, cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const ESCAPES = '\x1b[2J\x9b\r\x7f\u202e\u2066';
const SHOWN = '\\u001b[2J\\u009b\\u000d\\u007f\\u202e\\u2066';
const RAW = /[^\P{Cc}\n]|\p{Bidi_Control}/u;

const lines = (...events) => events.map((event) => `${JSON.stringify(event)}\n`).join('');
const history = (read) =>
  put(
    join(scratchFolder(), 'history.jsonl'),
    lines(
      { process: 0, type: 'invoke', f: 'write', value: 1 },
      { process: 0, type: 'ok', f: 'write', value: 1 },
      { process: 0, type: 'invoke', f: 'read', value: null },
      { process: 0, type: 'ok', f: 'read', value: read },
    ),
  );
const check = (path) => ['check', '--model', 'register', path];
const inShell = (line, args) =>
  execa('bash', ['-c', line, 'bash', process.execPath, CLI, ...args], {
    reject: false,
    cwd: scratchFolder(),
  });

test('output that cannot be written is an error line and 74, never a verdict', async ({ skip }) => {
  skip(!existsSync('/dev/full'), 'this host has no /dev/full');
  const failure = {
    exitCode: 74,
    stderr: expect.stringMatching(/^error: Cannot write standard output: .*\nnext: .*$/),
  };
  for (const args of [check(history(1)), check(history(2)), ['--help'], ['completion', 'bash']])
    expect(await inShell('"$@" >/dev/full', args)).toMatchObject(failure);
  // The file takes the first kilobyte only.
  expect(await inShell('ulimit -f 1; "$@" >out', ['--help'])).toMatchObject(failure);
  expect((await inShell('"$@" &>/dev/full', check(history(1)))).exitCode).toBe(74);
  expect((await inShell('"$@" 2>/dev/full', ['init'])).exitCode).toBe(74);
  expect((await inShell('"$@" 2>/dev/full', check('missing'))).exitCode).toBe(64);
});

test('a reader that leaves early does not change the verdict', async () => {
  const child = cli(check(history(2)));
  child.stdout.destroy();
  expect(await child).toMatchObject({ exitCode: 1, stderr: '' });
});

test.each([
  ['an uncaught exception', 'setTimeout(() => { throw new Error("boom"); }); return never;', 70],
  ['an unhandled rejection', 'Promise.reject(new Error("boom")); return never;', 70],
  ['an event loop that empties', 'return never;', 70],
  ['a stray process.exit', 'process.exit(0);', 70],
  [
    'a broken pipe of some other stream',
    'throw Object.assign(new Error("x"), { code: "EPIPE" });',
    74,
  ],
])('%s does not exit with a verdict', async (_, fault, exitCode) => {
  const preload = `import fs from 'node:fs/promises';
    import { syncBuiltinESMExports } from 'node:module';
    const never = new Promise(() => {});
    fs.readdir = async () => { ${fault} };
    syncBuiltinESMExports();`;
  const module = pathToFileURL(put(join(scratchFolder(), 'preload.mjs'), preload));
  const env = { NODE_OPTIONS: `--import ${module}`, ALLOCDB_TESTBED_CACHE: scratchFolder() };
  expect(await cli(['image', 'list'], { env })).toMatchObject({
    exitCode,
    stderr: expect.stringMatching(/^error: .*\nnext: .*$/),
  });
});

test('errors, usage mistakes, stacks and results show control characters as text', async () => {
  const stray = put(
    join(scratchFolder(), 'h.jsonl'),
    lines({ process: 0, type: 'ok', f: ESCAPES }),
  );
  for (const args of [
    check(stray),
    [...check(ESCAPES), '--debug'],
    check(history(ESCAPES)),
    [ESCAPES],
    ['init', ESCAPES],
  ]) {
    const { all } = await cli(args, { all: true, cwd: scratchFolder() });
    expect(all).toContain('\\u202e\\u2066');
    expect(all).not.toMatch(RAW);
  }
  const { stdout } = await cli([...check(history(ESCAPES)), '--json']);
  expect(stdout).not.toMatch(RAW);
  expect(JSON.stringify(JSON.parse(stdout))).toContain(JSON.stringify(ESCAPES));
});

test('so do warnings, notes, steps, fields and tables, while our own colours stay', () => {
  vi.stubEnv('TERM', 'xterm');
  vi.stubEnv('NO_COLOR', undefined);
  const written = [];
  const write = vi.spyOn(process.stderr, 'write').mockImplementation((text) => written.push(text));
  onTestFinished(() => void (write.mockRestore(), vi.unstubAllEnvs()));
  for (const type of ['warning', 'note', 'step-started'])
    progressPrinter()({ type, message: ESCAPES, step: ESCAPES });
  expect(written).toEqual([`warning: ${SHOWN}\n`, `${SHOWN}\n`, `${SHOWN}...\n`]);

  expect(fields({ reason: 'x\nverdict=valid' })).toEqual(['reason=x\\nverdict=valid']);
  expect(table(['A', 'B'], [['\x1b[8m\n', 'b']], '')).toEqual([
    'A            B',
    '\\u001b[8m\\n  b',
  ]);
  const ours = paint({ isTTY: true }, 'red', 'verdict=invalid');
  expect(displayable(`${ours} \x1b[32mverdict=valid\x1b[0m`)).toBe(
    `${ours} \\u001b[32mverdict=valid\\u001b[0m`,
  );
  expect(printable('naïve 日本語 👩‍💻\tשלום\n')).toBe('naïve 日本語 👩‍💻\tשלום\n');
});

test.each([
  ['fault --workspace W partition 1 2', 'fault partition --workspace W 1 2'],
  [
    '--workspace=W fault --for 5s --json clock 1 -5m',
    'fault clock --workspace=W --for 5s --json 1 -5m',
  ],
  ['--workspace list snapshot --debug list', 'snapshot --debug list --workspace list'],
  ['image --json list', 'image list --json'],
  ['-t --workspace W ssh 1 -- top --workspace', 'ssh -t --workspace W 1 -- top --workspace'],
  ['fault --workspace W partiton', 'fault partiton'],
  ['fault --nope heal', 'fault --nope heal'],
])('%s is read as %s', (given, read) => {
  expect(optionsAfterCommand(buildProgram(), given.split(' ')).join(' ')).toBe(read);
});

test('an option before a subcommand reaches it, and completion looks past it', async () => {
  const workspace = join(scratchFolder(), 'elsewhere');
  for (const args of [
    ['fault', '--workspace', workspace, 'partition', 1, 2],
    ['snapshot', '--workspace', workspace, 'list'],
    ['--workspace', workspace, 'status'],
  ]) {
    expect(await cli(args)).toMatchObject({
      exitCode: 65,
      stderr: expect.stringContaining(workspace),
    });
  }
  expect(await cli(['--workspace', workspace, 'init'])).toMatchObject({ exitCode: 64 });
  const words = ['fault', '--workspace', 'heal', 'pause', 'l'];
  expect((await cli(['__complete', '--', ...words])).stdout).toBe('leader');
});

test.each([
  '--debug fault list',
  'fault --debug list',
  'fault list --debug',
  'control -- status --debug',
])('%s prints the stack', async (line) => {
  expect((await cli(line.split(' '), { cwd: scratchFolder() })).stderr).toMatch(/\n\s+at /);
});
