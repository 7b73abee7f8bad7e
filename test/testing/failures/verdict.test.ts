import { expect, it } from 'vitest';
import { coverageOf } from '../../../src/testing/reports/coverage.js';
import { doubt } from '../../../src/testing/failures/failure.js';
import { verdictOf } from '../../../src/testing/failures/verdict.js';
import { usualEffect } from '../../../src/testing/workloads/effect.js';

const partition = {
  label: 'partition 1 2,3',
  kind: 'partition',
  applied: true,
  startMs: 0,
  endMs: 500,
};
const outcome = {
  durationMs: 60_000,
  faults: [partition],
  kindsDue: ['partition'],
  finalReads: 1,
  failures: [],
};
const valid = { verdict: 'valid', violations: [] };
const effectOf = (operation) =>
  operation.outcome === 'ok' ? usualEffect(operation, 'reservation') : {};

/** One a second. */
const some = (count, f, outcome, from = 0, more = {}) =>
  Array.from({ length: count }, (_, index) => ({
    f,
    outcome,
    invokeTime: 1000 * (from + index),
    invokeIndex: 2 * (from + index),
    completeIndex: 2 * (from + index) + 1,
    error: outcome === 'ok' ? undefined : 'no quorum',
    ...more,
  }));
const reads = some(50, 'read', 'ok');
const writes = some(5, 'write', 'ok');
const inOrder = (operations) => operations.toSorted((a, b) => a.invokeTime - b.invokeTime);
const verdict = (operations, changes = {}, check = valid) =>
  verdictOf(check, inOrder(operations), { ...outcome, ...changes }, effectOf);

it.each([
  ['valid', undefined, [...reads, ...writes]],
  ['unknown', 'Only 9 of 9 operations succeeded.', some(9, 'read', 'ok')],
  ['unknown', 'Only 0 of 0 operations succeeded.', some(50, 'read', 'ok', 61)],
  [
    'unknown',
    'No write succeeded in 20 tries. The commonest error was "no quorum".',
    [...reads, ...some(20, 'write', 'unknown')],
  ],
  [
    'valid',
    'No violation was found, but no write succeeded from 5 s on. The commonest error was "no quorum".',
    [...reads, ...writes, ...some(30, 'write', 'fail', 5)],
  ],
  [
    'unknown',
    'No operation changed any state after the first fault. The commonest error was "no quorum".',
    [...some(11, 'read', 'ok'), ...some(15, 'write', 'unknown')],
  ],
  [
    'unknown',
    'No operation changed any state after the first fault. The commonest error was "resource_table_full".',
    [...reads, ...some(5, 'create', 'ok', 0, { output: { result: 'resource_table_full' } })],
  ],
  [
    'unknown',
    'No cas succeeded in 20 tries.',
    [...reads, ...writes, ...some(20, 'cas', 'ok', 0, { output: false })],
  ],
  [
    'unknown',
    'Nothing that was changed after the first fault was read back.',
    [
      ...some(50, 'read', 'ok', 0, { key: 'a' }),
      ...some(5, 'write', 'ok', 0, { key: 'other' }),
      ...some(5, 'write', 'ok', 55, { key: 'a' }),
    ],
  ],
])('is %s: %s', (expected, reason, operations) => {
  expect(verdict(operations)).toEqual({ verdict: expected, reason });
});

it.each([{ result: 'created' }, 'gone'])('takes %j for a refusal only in its model', (output) => {
  const write = { f: 'write', input: 1, output };
  expect(usualEffect(write, 'register').changed).toBe(true);
  expect(usualEffect(write, output === 'gone' ? 'lease' : 'reservation').changed).toBe(false);
});

it('lets a read without a key, such as a scan, read back a change of any key', () => {
  const scans = some(50, 'scan', 'ok');
  expect(verdict([...scans, ...some(5, 'put', 'ok', 0, { key: 'a' })]).verdict).toBe('valid');
});

const failed = { kind: 'power-off', applied: false, error: 'It would not.' };

it.each([
  [{ interrupted: true }, 'The run was interrupted before it had finished.'],
  [{ faults: [] }, 'No fault was applied while the clients ran.'],
  [
    { faults: [partition, failed], kindsDue: ['partition', 'power-off'] },
    'No power-off was applied while the clients ran. The first failed: It would not.',
  ],
  [{ kindsDue: ['partition', 'crash'] }, 'No crash was applied while the clients ran.'],
  [
    { faults: [{ ...partition, startMs: 6000 }] },
    'No operation changed any state after the first fault.',
  ],
  [
    { faults: [{ ...partition, endMs: 55_000 }], finalReads: undefined },
    'Nothing was read back after the last fault, and the workload makes no final reads.',
  ],
])('is unknown after %j', (changes, reason) => {
  expect(verdict([...reads, ...writes], changes)).toEqual({ verdict: 'unknown', reason });
});

it('asks for a fault only of a run that was to have one, and for a change of every run', () => {
  const quiet = { faults: [], kindsDue: [] };
  expect(verdict([...reads, ...writes], quiet).verdict).toBe('valid');
  expect(verdict(reads, quiet).reason).toBe('No operation changed any state.');
});

it("passes on the checker's reason, and lets a violation outrank every reason", () => {
  const undecided = { verdict: 'unknown', reason: 'Out of time.' };
  expect(verdict(reads, {}, { ...undecided, violations: [] })).toEqual(undecided);
  const doubted = { faults: [], failures: [doubt('broke-off', 'It broke.')] };
  expect(verdict([], doubted, { verdict: 'invalid', violations: [] }).verdict).toBe('invalid');
});

it('counts what succeeded around the faults, and the changes of leader', () => {
  const course = {
    ...outcome,
    faults: [{ ...partition, leader: 1, startMs: 2000, endMs: 10_500 }],
    leaders: [[1], [], [1, 2], [2], [1, 2], [2], [3]].map((leaders, index) => ({
      timeMs: 2000 * index,
      leaders,
    })),
    kindsLeftOut: ['crash'],
  };
  expect(coverageOf([...reads, ...writes, ...some(9, 'write', 'fail')], course, effectOf)).toEqual({
    faultsApplied: { partition: 1 },
    leaderChanges: 2,
    succeeded: {
      read: { before: 2, during: 9, after: 39 },
      write: { before: 2, during: 3, after: 0 },
    },
    finalReads: 1,
    replicasCompared: [],
    errors: [{ text: 'no quorum', count: 9 }],
    notes: ['The run was too short for crash.'],
  });
});

it.each([
  [[[1], [], [1]], 0],
  [[[1], [1, 2]], 1],
  [[[1], [1, 2], [2]], 1],
  [[[1], [1, 2], [1]], 0],
  [[[1, 2], [2]], 0],
])('the claims to lead %j are %i changes of leader', (claims, changes) => {
  const leaders = claims.map((each, timeMs) => ({ timeMs, leaders: each }));
  const course = { faults: [], leaders, kindsDue: [], kindsLeftOut: [], finalReads: 0 };
  expect(coverageOf([], course, effectOf).leaderChanges).toBe(changes);
});

it.each([
  ...['get', 'GET', 'Read', 'getAll', 'GetAll', 'GET_ALL', 'read-all'].map((f) => [f, false]),
  ...['put', 'PUT', 'GETSET', 'listen', 'Listen', ''].map((f) => [f, true]),
])('an operation named "%s" changes state: %s', (f, changed) => {
  expect(usualEffect({ f, input: 1, output: 1 }, 'register').changed).toBe(changed);
});
