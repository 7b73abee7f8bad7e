import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { formatSchedule } from '../../../src/testing/schedules/format.js';
import { sequentialDraw } from '../../../src/testing/schedules/draw/sequential.js';
import { readSchedule } from '../../../src/testing/schedules/read.js';
import { scratchFolder } from '../../support/scratch.js';
import { examples } from './docs-page.js';
import { OPERATIONS } from './operations.js';

const clean = examples[0];

function read(content, given = {}) {
  const path = join(scratchFolder(), 's.yaml');
  writeFileSync(path, content);
  return readSchedule(path, { replicas: 3, ...given });
}

it("reads the manual's example, under the seed and duration that are given", async () => {
  const { steps, ...frame } = await read(clean);
  expect(frame).toEqual({ seed: 7, durationMs: 60_000 });
  expect(steps[2]).toEqual({
    atMs: 30_000,
    forMs: 5000,
    fault: { kind: 'power-off', target: 'all' },
  });
  const given = { seed: 1, durationMs: 31_000 };
  expect(await read(clean, given)).toMatchObject(given);
});

it('puts steps in order, and takes a file whose steps have all been removed', async () => {
  const { steps } = await read(clean.replace('at: 3s', 'at: 40s'));
  expect(steps.map(({ atMs }) => atMs)).toEqual([10_000, 30_000, 40_000]);
  expect((await read('version: 1\nsteps:\n')).steps).toEqual([]);
});

it('reads back what it wrote, up to the longest run', async () => {
  const roundTrip = async (kinds, seed, durationMs) => {
    const { schedule } = sequentialDraw.draw(kinds, {
      seed,
      durationMs,
      replicas: 3,
      operations: OPERATIONS,
    });
    expect(await read(formatSchedule(schedule))).toEqual(schedule);
  };
  const kinds = fc.subarray(sequentialDraw.kinds());
  const durations = fc.integer({ min: 1, max: 600_000 });
  await fc.assert(fc.asyncProperty(kinds, fc.nat(), durations, roundTrip), {
    seed: 1,
    numRuns: 40,
  });
  await roundTrip(['delay'], 1, 86_400_000);
});

it.each([
  ['a byte-order mark', `\ufeff${clean}`],
  ['CRLF', clean.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\ufeff${clean}`, 'utf16le')],
  ['stray spaces and blank lines', clean.replaceAll('\n', ' \t\n\n')],
])('reads a file with %s as the clean one', async (_, content) => {
  expect(await read(content)).toEqual(await read(clean));
});

it.each(
  [
    ['version: 1', 'version: 2', /:1: version: this schedule has format version 2.*Upgrade/],
    ['version: 1', '', /version: this key is missing/],
    ['seed: 7', 'seed: seven', /:2: seed: found "seven", but expected number/],
    ['duration: 1m', 'duration: 60', /:3: duration: "60" is not a valid duration/],
    ['steps:', 'step:', /:4: step: unknown key. Did you mean `steps`/],
    ['at: 10s', 'at: 10', /:8: steps\[1\].at: "10" is not a valid time/],
    ['at: 30s', 'at: 1m', /:11: steps\[2\].at: the load has ended by then/],
    ['for: 5s', 'for: 0s', /:12: steps\[2\].for: "0s" is out of range/],
    ['for: 5s', 'four: 5s', /:12: steps\[2\].four: unknown key. Did you mean `for`/],
    ['power-off', 'poweroff', /:13: steps\[2\].fault.kind: .* Did you mean `power-off`/],
    ['[leader]', '[leader], oneway: true', /:7: steps\[0\].fault.oneway: .* Did you mean `oneWay`/],
    ['[leader]', '[1, 1]', /:7: steps\[0\].fault: 1 cannot be in two groups/],
    ['target: 2', 'target: 4', /:10: steps\[1\].fault.target: "4" is not a target/],
    ['target: 2, ', '', /:10: steps\[1\].fault.target: this key is missing/],
    ['200ms', 'slow', /:10: steps\[1\].fault.delay: "slow" is not a valid delay/],
    [
      'target: all',
      'target: all, for: 1s',
      /:13: steps\[2\].fault.for: this key belongs to the step/,
    ],
    ['power-off', 'file-corrupt, path: wal', /:12: steps\[2\].for: file-corrupt cannot be undone/],
    ['target: all }', 'target: all', /:13: .*not valid YAML/],
    ['seed: 7', `#${'x'.repeat(2 ** 20)}`, /larger than the limit of 1 MiB/],
    [clean, '', /s.yaml:1: this file is empty. Give it a mapping with `version` and `steps`/],
    ['at: 10s', 'at:', /steps\[1\].at: nothing is written here. Give it a time, such as 5s\. /],
    ['for: 5s', 'for:', /for: nothing is written here. Give it a time, .*, or remove the key/],
    ['for: 5s', 'until:', /until: nothing is written here. Give it an event: .*write/],
    ['for: 5s', 'when:', /:12: steps\[2\].when: nothing is .* an event: .*, or remove the key/],
    ['for: 5s', 'when: { event: }', /when.event: nothing is written here. Give it an event/],
    ['seed: 7', 'seed:', /seed: nothing is written here. Give it a value, or remove the key/],
    ['target: 2', 'target: ', /fault.target: nothing .* a target, such as 2 or leader\. /],
    ['kind: power-off', 'kind: ', /fault.kind: nothing .* a kind of fault: .*crash/],
    ['{ kind: power-off, target: all }', '', /fault: nothing .* such as { kind: crash/],
    ['steps:', 'steps:\n  -', /steps\[0\]: nothing is written here. Give it a step/],
  ].map(([right, wrong, message]) => [message, right, wrong]),
)('says %s', async (message, right, wrong) => {
  const error = await read(clean.replace(right, wrong)).catch((thrown) => thrown);
  expect(`${error.message} ${error.hint}`).toMatch(message);
  expect(error.code).toBe('input');
});

it("reads the manual's example of events, and reads back what it writes of it", async () => {
  const schedule = await read(examples[1]);
  expect(schedule.tailMs).toBe(100);
  expect(schedule.steps.map(({ when, until }) => when ?? until)).toEqual([
    { event: 'leader-change', delayMs: 3000 },
    { event: 'leader-change', withinMs: 15_000 },
    { event: 'log', pattern: 'saved snapshot', withinMs: 10_000 },
    { event: 'write' },
  ]);
  expect(await read(formatSchedule(schedule))).toEqual(schedule);
});

it.each([
  [
    'when: write',
    'when: writes',
    /steps\[3\].when: "writes" is not an event. Did you mean `write`/,
  ],
  ['event: log', 'event: logs', /steps\[2\].when.event: "logs" is not an event/],
  ['event: log, ', '', /steps\[2\].when.event: this key is missing/],
  ['when: write', 'when: log', /a log event needs a pattern/],
  ['when: write', 'when: 5', /steps\[3\].when: found 5, but expected an event: /],
  ['event: log', 'event: write', /only a log event has a pattern/],
  ['saved snapshot', '"("', /when.pattern: Invalid regular expression/],
  ['delay: 3s', 'within: 3s', /until.within: unknown key.*are event, pattern, delay\./],
  ['delay: 3s', 'delay: 3', /until.delay: "3" is not a valid time/],
  ['tail: 100ms', 'tail: soon', /tail: "soon" is not a valid time/],
  ['target: that', 'target: this', /"this" is not a target/],
])('refuses %s as %s', async (right, wrong, message) => {
  const error = await read(examples[1].replace(right, wrong)).catch((thrown) => thrown);
  expect(`${error.message} ${error.hint}`).toMatch(message);
  expect(error.message).toMatch(/s\.yaml:\d+: /);
});

it('takes a fault that makes sense under some leader', async () => {
  expect((await read(clean.replace('[leader]', '[leader, 1]'))).steps).toHaveLength(3);
});

it('reads any damaged file or refuses it by name', async () => {
  const scraps = fc.constantFrom(...'[]{}:,-&*!"\n 0', 'null', '.inf', '-1', '1e99', '');
  const property = fc.asyncProperty(
    fc.nat(clean.length),
    fc.nat(8),
    scraps,
    async (at, cut, scrap) => {
      const outcome = await read(clean.slice(0, at) + scrap + clean.slice(at + cut)).then(
        () => 'read',
        (error) => `${error.code} ${error.message}`,
      );
      expect(outcome).toMatch(/^read$|^input .*s\.yaml:\d+: /);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 400 });
});
