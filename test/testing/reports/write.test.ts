import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { seededRandom } from '../../../src/util/random.js';
import { checkRegister } from '../../../src/checking/checkers/register.js';
import { writeReport } from '../../../src/testing/reports/write.js';
import { scratchFolder } from '../../support/scratch.js';
import { BUDGET, history } from '../../checking/checkers/histories.js';

const operations = history(
  [0, 10, 'write', 1],
  [20, 50, 'write', 2],
  [60, 80, 'read', undefined, 'ok', 1],
  [90, 95, 'cas', [7, 8], 'fail'],
  [100, 900, 'write', 3, 'unknown'],
);

async function report(changes = {}) {
  const folder = join(scratchFolder(), 'run');
  await writeReport(folder, {
    workload: 'register',
    profile: 'etcd',
    replicas: 3,
    clients: 5,
    seed: 42,
    startedAt: '2026-01-02T03:04:05.678Z',
    durationMs: 1000,
    interrupted: false,
    verdict: 'valid',
    check: { verdict: 'valid', violations: [] },
    coverage: { faultsApplied: { partition: 1 }, succeeded: {}, finalReads: 1, notes: [] },
    findings: [],
    files: [],
    operations,
    faults: [{ label: 'partition replica-1', startMs: 250, endMs: 500 }],
    leaders: [
      { timeMs: 0, leaders: [1] },
      { timeMs: 250, leaders: [] },
      { timeMs: 500, leaders: [1, 2] },
    ],
    ...changes,
  });
  const [json, xml, html] = ['result.json', 'junit.xml', 'report.html'].map((name) =>
    readFileSync(join(folder, name), 'utf8'),
  );
  return { result: JSON.parse(json), xml, html };
}

const pathOf = (html, style) => new RegExp(`class="${style}" d="([^"]*)"`).exec(html)[1];
const markupOf = (text) => text.replace(/="[^"<>]*"/g, '').match(/<[^>]*>/g);

test('result.json has a version, the verdict and the counts', async () => {
  expect((await report()).result).toMatchObject({
    version: 1,
    verdict: 'valid',
    seed: 42,
    operations: { total: 5, ok: 3, fail: 1, unknown: 1, latencyMs: { median: 20, max: 30 } },
  });
});

test.each([
  ['valid', 'failures="0" errors="0"', []],
  ['invalid', 'failures="1" errors="0"', ['<failure']],
  ['unknown', 'failures="0" errors="1"', ['<error']],
])('junit.xml says %s', async (verdict, counts, elements) => {
  const { xml } = await report({ verdict, reason: 'Because.' });
  expect(xml).toContain(counts);
  expect(xml.match(/<failure|<error/g) ?? []).toEqual(elements);
});

test('the page plots faults, operations and leaders on one time axis', async () => {
  const { html } = await report();
  expect(html.match(/class="shade" x="302" width="226"/g)).toHaveLength(3);
  expect(html).toContain('>1. partition replica-1</text>');
  expect(pathOf(html, 'dots ok').match(/M/g)).toHaveLength(3);
  expect(pathOf(html, 'area vacant')).toMatch(/^M302 \d+H528/);
  expect(pathOf(html, 'area contested').match(/M528 \d+H980/g)).toHaveLength(2);
  expect(html).not.toMatch(/<script|https?:|src=|href=|url\(/);
});

test('the page draws a violation, and junit.xml lists it', async () => {
  const check = await checkRegister(operations, BUDGET);
  const { html, xml } = await report({ verdict: 'invalid', check });
  expect(html.match(/class="bar \w+"/g)).toEqual([
    'class="bar ok"',
    'class="bar ok"',
    'class="bar culprit"',
  ]);
  expect(xml).toContain('process 2: read → 1');
});

test('the page draws a cycle as a closed ring, and links to each log', async () => {
  const cycle = ['rw', 'wr', 'realtime'].map((edge, index) => ({
    operation: operations[index],
    edge,
    explanation: `Because ${index}.`,
  }));
  const violations = [{ anomaly: 'G-single', message: 'Read skew.', operations, cycle }];
  const files = ['logs/replica-1.log', 'history.jsonl'];
  const { html } = await report({ verdict: 'invalid', check: { violations }, files });
  expect(html.match(/T\d → T\d/g)).toEqual(['T1 → T2', 'T2 → T3', 'T3 → T1']);
  expect(html.match(/(?<=class="edge"[^>]*>)\w+/g)).toEqual(['rw', 'wr', 'realtime']);
  expect(html.match(/<circle/g)).toHaveLength(3);
  expect(html.match(/(?<=href=")[^"]*/g)).toEqual(files);
});

test('text from a service or a user stays text', async () => {
  const withText = (text) => {
    const operation = {
      ...operations[0],
      f: text,
      key: text,
      input: text,
      output: [text],
      error: text,
    };
    return report({
      workload: text,
      profile: text,
      startedAt: text,
      verdict: 'invalid',
      reason: text,
      operations: [operation],
      faults: [{ label: text, error: text, startMs: 0, endMs: 900 }],
      check: {
        verdict: 'invalid',
        violations: [
          {
            key: text,
            anomaly: text,
            message: text,
            operations: [operation],
            cycle: Array(2).fill({ operation, edge: text, explanation: text }),
          },
        ],
        allowed: [{ anomaly: text, message: text }],
      },
      set: { [text]: text },
      coverage: { faultsApplied: { [text]: 1 }, succeeded: {}, finalReads: 1, notes: [text] },
      findings: [{ name: text, pattern: text, message: text, evidence: [text], log: text }],
      files: [text],
    });
  };
  const plain = await withText('plain');
  const hostile = await withText(
    `"'><script>x</script>]]>&bad;{{seed}}\0\x1b\x85\ud800\uffff\u202e`,
  );
  for (const file of ['html', 'xml']) {
    expect(markupOf(hostile[file])).toEqual(markupOf(plain[file]));
    expect(hostile[file]).not.toMatch(/&(?!#\d+;)|\]\]>|[\ufffd\uffff\u202e]|(?!\n)\p{Cc}/u);
    expect(hostile[file]).toContain('{{seed}}\\u0000\\u001b\\u0085\\ud800\\uffff\\u202e');
  }
});

test.each([
  ['nothing', []],
  [
    'no times',
    operations.map((operation) => ({
      ...operation,
      invokeTime: undefined,
      completeTime: undefined,
    })),
  ],
])('a run that recorded %s still has a page', async (_, operations) => {
  const { html } = await report({
    verdict: 'unknown',
    interrupted: true,
    durationMs: 0,
    operations,
    faults: [],
    leaders: [],
  });
  expect(html).toContain('The run was interrupted.');
  expect(html).not.toMatch(/NaN|Infinity|undefined/);
});

test('500,000 operations scattered over the whole plot make a page under 1 MB', async () => {
  const random = seededRandom(1);
  const many = Array.from({ length: 500_000 }, (_, index) => ({
    f: 'read',
    outcome: ['ok', 'fail', 'unknown'][index % 3],
    invokeTime: index,
    completeTime: index + 10 ** (random() * 4),
  }));
  const { html, result } = await report({ operations: many });
  expect(result.operations.total).toBe(500_000);
  expect(html.length).toBeLessThan(1e6);
});
