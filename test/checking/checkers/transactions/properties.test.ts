// TRANSACTION_SEEDS sets how many histories each comparison with brute force tries.
import { describe, expect, test } from 'vitest';
import { LEVELS } from '../../../../src/checking/checkers/transactions/anomalies.js';
import { pairEvents } from '../../../../src/checking/history/pair.js';
import { bruteForce } from './brute-force.js';
import { simulateDatabase } from './database.js';
import { check, CHECKERS } from './notation.js';
import { smallHistory, tangledHistory } from './small-histories.js';

const SEEDS = Number(process.env.TRANSACTION_SEEDS ?? 120);

/** What is wrong with the result for one history and level, if anything. */
function faultOf(result, operations, level, verdicts) {
  const isValid = bruteForce(operations, level);
  verdicts.add(isValid);
  const reads = ({ outcome, input }) => outcome === 'ok' && input.some(([f]) => f === 'r');
  const expected = !isValid ? 'invalid' : operations.some(reads) ? 'valid' : 'unknown';
  if (result.verdict !== expected) return `${result.verdict}, not ${expected}`;
  if (isValid && result.allowed.length > 0 === bruteForce(operations, 'strict-serializable')) {
    return 'allowed anomalies do not match strict serializability';
  }
  for (const { anomaly, cycle, operations: shown } of [...result.violations, ...result.allowed]) {
    if (anomaly === 'no-version-order') return 'no cycle was drawn';
    if (cycle && new Set(cycle.map(({ operation }) => operation)).size < cycle.length) {
      return `${anomaly} passes a transaction twice`;
    }
    if (!shown.every((each) => operations.includes(each))) return `${anomaly} shows a stranger`;
  }
  for (const { anomaly, cycle, operations: shown } of result.violations) {
    if (cycle && bruteForce(alone(shown), level)) return `the proof of ${anomaly} is incomplete`;
  }
  return undefined;
}

/** The operations without what they read from any other. */
function alone(operations) {
  const steps = operations.flatMap(({ input }) => input);
  const isWritten = (key) => (value) =>
    steps.some(([f, k, v]) => f !== 'r' && k === key && v === value);
  const keep = ([f, key, value]) => {
    if (Array.isArray(value)) return [[f, key, value.filter(isWritten(key))]];
    return value === null || isWritten(key)(value) ? [[f, key, value]] : [];
  };
  return operations.map((each) => ({ ...each, output: each.output?.flatMap(keep) }));
}

describe.each([
  ['list-append', 'changed', (seed) => smallHistory('list-append', seed)],
  ['rw-register', 'changed', (seed) => smallHistory('rw-register', seed)],
  ['rw-register', 'tangled', tangledHistory],
])('%s on %s histories', (model, kind, historyOf) => {
  const levels = kind === 'tangled' ? LEVELS.slice(1) : LEVELS;
  test.each(levels)('agrees with brute force on %s', async (consistency) => {
    const verdicts = new Set();
    const faults = [];
    for (let seed = 0; seed < SEEDS; seed++) {
      const operations = historyOf(seed);
      const result = await check(model, operations, consistency);
      const fault = faultOf(result, operations, consistency, verdicts);
      if (fault) faults.push(`seed ${seed}: ${fault}`);
    }
    expect(faults.slice(0, 5)).toEqual([]);
    expect(verdicts).toEqual(new Set([true, false]));
  });
});

describe.each(Object.keys(CHECKERS))('%s on a simulated database', (model) => {
  test.each(LEVELS)('finds that it keeps to %s, and to nothing stronger', async (level) => {
    const operations = pairEvents(simulateDatabase({ model, level, seed: 1, transactions: 600 }));
    const verdicts = [];
    for (const consistency of LEVELS) {
      verdicts.push((await check(model, operations, consistency)).verdict);
    }
    const kept = LEVELS.indexOf(level);
    expect(verdicts).toEqual(LEVELS.map((_, index) => (index <= kept ? 'valid' : 'invalid')));
  });
});
