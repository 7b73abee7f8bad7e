import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { linearizable } from '../../../src/checking/checkers/linearizable.js';
import { checkHistory, loadChecker } from '../../../src/checking/checkers/models.js';
import { findWorkload } from '../../../src/testing/workloads/find.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';
import { fixture } from '../history/files.js';
import { BUDGET, history } from './histories.js';

const save = (name, source) => put(join(scratchFolder(), name), source);
const check = (model, options?) =>
  checkHistory({ path: fixture('stale-read.jsonl'), model, ...options });
const LATE = { verdict: 'unknown', reason: expect.stringContaining('time limit') };
const loop = () => {
  for (;;);
};

describe('TypeScript compiled to CommonJS', () => {
  const STEP =
    "(held, { f, input, output }) => (f === 'write' ? input : output === held ? held : undefined)";
  const MARK = 'Object.defineProperty(exports, "__esModule", { value: true });';

  test.each([
    ['tsc', `${MARK} exports.default = { initial: null, step: ${STEP} };`],
    ['tsc, with named exports', `${MARK} exports.initial = null; exports.step = ${STEP};`],
    [
      'esbuild',
      `module.exports = Object.defineProperties({}, { __esModule: { value: true }, default: { enumerable: true, get: () => ({ initial: null, step: ${STEP} }) } });`,
    ],
  ])('gives a model, from %s', async (_, source) => {
    expect((await check(save('model.cjs', source))).verdict).toBe('invalid');
  });

  test('gives a workload', async () => {
    const source = `${MARK} exports.other = 1; exports.default = { name: 'mine', check: 'set', start() {} };`;
    expect(await findWorkload(save('workload.cjs', source))).toMatchObject({ name: 'mine' });
  });
});

test('the time limit ends a module that loops, also after an await', async () => {
  const sources = [
    'export default { initial: 0, step() { for (;;); } }',
    'export default async () => { await 0; for (;;); }',
  ];
  const checks = sources.map((source) => check(save('model.mjs', source), { timeLimit: 100 }));
  expect(await Promise.all(checks)).toMatchObject([LATE, LATE]);
});

test.each([
  ['export default () => process.exit(0)', /called process.exit\(0\)/],
  [
    'export default () => new Promise(() => setImmediate(() => { throw new Error("later"); }))',
    /failed: later/,
  ],
  [
    'export default { initial: 0, step: async () => { throw new Error("no"); } }',
    /a Promise|failed: no/,
  ],
])('the module `%s` is an error, and no verdict', async (source, message) => {
  await expect(check(save('model.mjs', source))).rejects.toMatchObject({
    code: 'input',
    message: expect.stringMatching(message),
  });
});

describe("a workload's checker", () => {
  const operations = history([0, 1, 'write', 1]);
  // A checker has two seconds more than its budget, of which this leaves a tenth.
  const budget = { ...BUDGET, timeMs: -1800 };

  test.each([
    ['loops', loop],
    ['has a step that loops', linearizable({ initial: 0, step: loop })],
    [
      'starts such a search later',
      async (...given) => (await 0, linearizable({ initial: 0, step: loop })(...given)),
    ],
    ['never settles', () => new Promise(() => {})],
  ])('is unknown at the time limit if it %s', async (_, checker) => {
    expect(await (await loadChecker(checker))(operations, budget)).toMatchObject(LATE);
  });

  test('still answers after an interruption, but not for ever', async () => {
    const signal = AbortSignal.abort();
    const answer = async (checker) => (await loadChecker(checker, { signal }))(operations, BUDGET);
    expect(await answer(async () => ({ verdict: 'valid' }))).toEqual({ verdict: 'valid' });
    expect((await answer(() => new Promise(() => {}))).reason).toContain('interrupted');
  });
});
