import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MODEL_NAMES } from '../../src/checking/checkers/table.js';
import { put } from '../support/bare-host.js';
import { cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const HISTORY = '0 :invoke :add 2\n0 :ok :add 2\n1 :invoke :read nil\n1 :ok :read 7\n';
const COUNTER = `{
  initial: 0,
  step: (count, { f, input, output }) => (f === 'add' ? count + input : output === count ? count : undefined),
}`;

/** Runs `check` in a folder of its own, where the package is not installed. */
function check(args, files = {}) {
  const cwd = scratchFolder();
  for (const [name, text] of Object.entries({ history: HISTORY, ...files }))
    put(join(cwd, name), text);
  return cli(['check', 'history', ...args], { cwd });
}
const checkWith = (source, ...args) =>
  check(['--model', './mine.mjs', ...args], { 'mine.mjs': source });

test('help and completion list every model', async () => {
  const { stdout: help } = await cli(['check', '--help']);
  for (const name of MODEL_NAMES) expect(help).toMatch(new RegExp(`^  ${name}  `, 'm'));
  const { stdout } = await cli(['__complete', '--', 'check', '--model', '']);
  expect(stdout.split('\n')).toEqual(MODEL_NAMES);
});

test('names the anomaly, and takes the option that its hint gives', async () => {
  const history =
    '1 :invoke :read nil\n1 :ok :read 7\n1 :invoke :write 8\n1 :ok :write 8\n1 :invoke :read nil\n1 :ok :read 8\n';
  expect(await check(['--model', 'register'], { history })).toMatchObject({
    exitCode: 1,
    stdout: expect.stringMatching(/\nanomalies=unwritten-value\n\nunwritten-value: .*--initial 7/),
  });
  expect((await check(['--model', 'register', '--initial', '7'], { history })).exitCode).toBe(0);
});

test.each([
  [['--model', 'cas-register'], /Did you mean `register`/],
  [['--model', './absent.mjs'], /no module at that path/],
  [['--model', 'mutex', '--initial', '0'], /mutex model does not take --initial/],
  [['--model', 'register', '--initial', '[1'], /not a valid --initial/],
  [['--model', 'bank', '--total', '1.5'], /not a valid --total/],
  [['--model', 'lease', '--grace', 'long'], /not a valid --grace/],
])('refuses %j', async (args, message) => {
  expect(await check(args)).toMatchObject({ exitCode: 64, stderr: expect.stringMatching(message) });
});

test.each([
  [
    'mine.mjs',
    `import { linearizable } from 'allocdb-qemu-testbed'; export default linearizable(${COUNTER});`,
  ],
  ['mine.cjs', `module.exports = require('allocdb-qemu-testbed').linearizable(${COUNTER});`],
  ['plain.js', `export default ${COUNTER};`],
  ['workload.mjs', `export default { name: 'mine', check: 'counter', start() {} };`],
])('checks with the model in %s', async (name, source) => {
  const run = (...more) => check(['--model', name, ...more], { [name]: source });
  expect(await run()).toMatchObject({ exitCode: 1, stdout: expect.stringContaining('read → 7') });
  expect(await run('--initial', '5')).toMatchObject({ exitCode: 0, stdout: 'verdict=valid' });
});

test.each([
  ['export default {', /Cannot load the model/],
  ['export default 3', /is not a checker/],
  ['export default () => { throw new Error("oops"); }', /mine.mjs failed: oops/],
  ['export default () => true', /must return a verdict/],
  ['export default () => ({ verdict: "invalid", violations: ["bad"] })', /needs a message/],
])('the model `%s` is an error, and no verdict', async (source, message) => {
  expect(await checkWith(source)).toMatchObject({
    exitCode: 64,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('a model that never answers is unknown', async () => {
  const source = 'export default () => new Promise(() => {})';
  expect((await checkWith(source, '--time-limit', '1ms')).exitCode).toBe(2);
});

test('draws a cycle, and prints what is allowed', async () => {
  const { stdout } = await checkWith(`export default (operations) => ({
    verdict: 'invalid',
    violations: [{
      anomaly: 'G1c', message: 'Each saw the other.', operations,
      cycle: operations.map((operation, at) => ({ operation, edge: 'wr', explanation: 'reason ' + at })),
    }],
    allowed: [{ anomaly: 'G2-item', message: 'Skew\\x1b.', operations: [operations[0]] }],
  })`);
  expect(stdout.split('\n')).toEqual([
    'verdict=invalid',
    'anomalies=G1c',
    'allowed=G2-item',
    '',
    'G1c: Each saw the other.',
    '  ┌─▶ T1 process 0: add 2 (events 1 to 2)',
    '  │   │  wr: reason 0',
    '  │   ▼',
    '  │   T2 process 1: read → 7 (events 3 to 4)',
    '  │   │  wr: reason 1',
    '  └───┘',
    '',
    'These were seen too, and are allowed:',
    '',
    'G2-item: Skew\\u001b.',
    '  process 0: add 2 (events 1 to 2)',
  ]);
});
