import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { formatLayout } from '../../src/machines/workspace/layout.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { fixture } from '../checking/history/files.js';
import { put } from '../support/bare-host.js';
import { cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const HISTORY = fixture('stale-read.jsonl');
const LAYOUT = {
  workspace_root: '/',
  arch: 'x86_64',
  base_image_url: 'none',
  base_image_path: '/none',
  local_cluster_binary_path: '/none',
};
const TIMER = 'setInterval(() => {}, 1000);';
/** `hang` writes the id of its process to a file, and never returns. */
const HANG = `import { renameSync, writeFileSync } from 'node:fs';
  const hang = () => { writeFileSync('new', String(process.pid)); renameSync('new', 'pid'); for (;;); };`;

/** Runs a command on `./mine.mjs`, in a workspace that is just enough to load a workload. */
function start(command, source, ...more) {
  const cwd = scratchFolder();
  put(join(cwd, 'mine.mjs'), source);
  const workspace = new Workspace(join(cwd, '.testbed'));
  put(workspace.layout, formatLayout(LAYOUT));
  const module = command === 'check' ? [HISTORY, '--model'] : ['--workload'];
  const running = cli([command, ...module, './mine.mjs', ...more], {
    cwd,
    forceKillAfterDelay: false,
  });
  onTestFinished(() => void running.kill('SIGKILL'));
  const hung = async () => {
    await expect.poll(() => existsSync(join(cwd, 'pid')), { timeout: 40_000 }).toBe(true);
    return Number(readFileSync(join(cwd, 'pid'), 'utf8'));
  };
  return { running, hung };
}

function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

test('a step that returns false gets a warning that names it', async () => {
  const result = await cli(['check', '--json', HISTORY, '--model', fixture('returns-false.mjs')]);
  expect(result.stderr).toMatch(/^warning: .*returned false for read → 1.*return undefined/);
  expect(JSON.parse(result.stdout).warnings).toHaveLength(1);
});

test("the reader's flags and a pipe reach a user's model", async () => {
  const cwd = scratchFolder();
  const source =
    "export default ([first]) => ({ verdict: 'unknown', reason: `at ${first.invokeTime}` })";
  const args = [
    'check',
    '--model',
    put(join(cwd, 'm.mjs'), source),
    '--time-unit',
    's',
    '--order',
    'time',
  ];
  const piped = [`<(cat '${fixture('ties-min.jsonl')}')`];
  expect(await cli([...args, ...piped], { shell: 'bash' })).toMatchObject({
    exitCode: 2,
    stdout: 'verdict=unknown\nreason=at 4000',
  });
});

describe('a module that keeps a timer', () => {
  test('lets check end, after all that it printed', async () => {
    const source = `${TIMER} console.log('one'); console.log('two'); export default { initial: 0, step: () => 0 }`;
    expect(await start('check', source).running).toMatchObject({
      exitCode: 0,
      stdout: 'one\ntwo\nverdict=valid',
    });
  });

  test.each(['run', 'hunt'])('lets %s end', async (command) => {
    const source = `${TIMER} export default { name: 'mine', check: 'set', start() { throw new Error('no'); } }`;
    expect(await start(command, source).running).toMatchObject({
      exitCode: 64,
      stderr: expect.stringContaining('The workload mine failed: no'),
    });
  });
});

describe('a module that never returns', () => {
  const WORKLOAD = `${HANG} export default { name: 'mine', check: 'set', start: hang }`;

  test('is ended by SIGTERM or SIGINT', async () => {
    const cases = [
      ['check', 'SIGTERM', `${HANG} export default { initial: 0, step: hang }`],
      ['check', 'SIGINT', `${HANG} hang();`],
      ['run', 'SIGTERM', WORKLOAD],
      ['hunt', 'SIGINT', WORKLOAD],
    ];
    const ends = cases.map(async ([command, signal, source]) => {
      const { running, hung } = start(command, source);
      const pid = await hung();
      running.kill(signal);
      const { exitCode, stderr } = await running;
      return [exitCode, stderr.match(/error: .*/g), isRunning(pid)];
    });
    expect(await Promise.all(ends)).toEqual(cases.map(() => [130, ['error: Interrupted.'], false]));
  });

  test('does not outlive a command that was killed', async () => {
    const { running, hung } = start('run', WORKLOAD);
    const pid = await hung();
    running.kill('SIGKILL');
    await expect.poll(() => isRunning(pid), { timeout: 40_000 }).toBe(false);
  });

  test('keeps the time limit of check while it waits for a program', async () => {
    // The program ends once the command has ended, and not before.
    const source = `import { execFileSync } from 'node:child_process';
      export default () => execFileSync('tail', ['-f', '/dev/null', '--pid', String(process.pid)]);`;
    expect(await start('check', source, '--time-limit', '1ms').running).toMatchObject({
      exitCode: 2,
      stdout: expect.stringContaining('time limit was reached'),
    });
  });
});
