import { expect, it } from 'vitest';
import { verdictOf } from '../../src/runs/verdict.js';

const outcome = { durationMs: 60_000, faults: [], faultsApplied: 1, reasons: [] };
const valid = { verdict: 'valid', violations: [] };

/** One a second. */
const some = (count, f, outcome, from = 0) =>
  Array.from({ length: count }, (_, index) => ({
    f,
    outcome,
    invokeTime: 1000 * (from + index),
    error: outcome === 'ok' ? undefined : 'no quorum',
  }));
const reads = some(50, 'read', 'ok');

it.each([
  ['valid', undefined, reads],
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
    [...reads, ...some(5, 'write', 'ok'), ...some(30, 'write', 'fail', 5)],
  ],
])('gives %s: %s', (verdict, reason, operations) => {
  expect(verdictOf(valid, operations, outcome, true)).toEqual({ verdict, reason });
});

it('asks for a fault only of a run that was to have one', () => {
  const quiet = { ...outcome, faultsApplied: 0 };
  expect(verdictOf(valid, reads, quiet, true).verdict).toBe('unknown');
  expect(verdictOf(valid, reads, quiet, false).verdict).toBe('valid');
});

it("passes on the checker's doubt, and lets a violation outrank every doubt", () => {
  const undecided = { verdict: 'unknown', reason: 'Out of time.' };
  expect(verdictOf(undecided, reads, outcome, true)).toEqual(undecided);
  const doubted = { ...outcome, faultsApplied: 0, reasons: ['It broke.'] };
  expect(verdictOf({ verdict: 'invalid' }, [], doubted, true).verdict).toBe('invalid');
});
