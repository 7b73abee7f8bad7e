import { isOutOfMemory } from '../../../util/heap.js';
import { Clock } from '../by-key.js';
import { heapReason } from '../memory.js';
import type { Consistency } from '../options.js';
import type { Checker, CheckResult } from '../types.js';
import { violation } from '../violations.js';
import { analyse, type Analysis } from './analysis.js';
import { forbids, LEVELS, RULES, type DataType } from './anomalies.js';
import { counterexample } from './counterexample.js';
import { searchOrder, type OrderResult } from './order-search.js';
import type { Rules } from './types.js';

/** A search that cannot change the verdict gets this many pauses, and one for each so many writes. */
const SPARE_PAUSES = 20;
const VERSIONS_PER_PAUSE = 400;
const IN_THE_SEARCH = 'in the search for an order of the writes that no read orders';

export function transactionChecker(kind: Omit<DataType, 'initial'>): Checker {
  return async (
    operations,
    budget,
    { consistency: level = 'strict-serializable', initial = null } = {},
  ) => {
    const clock = new Clock(budget);
    const analysis = analyse(operations, { ...kind, initial });
    await clock.giveTurn();
    const undecided = analysis.anomalies.violate(level)
      ? undefined
      : await searchLevels(analysis, level, (rules, maxPauses) =>
          clock.run(searchOrder(analysis, rules, budget.memoryBytes), maxPauses),
        );
    return resultOf(analysis, level, undecided ?? lackOfEvidence(analysis));
  };
}

/**
 * Adds the anomaly that every version order has, if there is one: at `level`, or failing that at
 * the next that the history breaks. Returns a reason if `level` could not be decided.
 */
async function searchLevels(
  analysis: Analysis,
  level: Consistency,
  search: (rules: Rules, maxPauses: number) => Promise<OrderResult | undefined>,
): Promise<string | undefined> {
  const { anomalies, versions } = analysis;
  const briefly = SPARE_PAUSES + versions.length / VERSIONS_PER_PAUSE;
  for (const each of LEVELS.slice(LEVELS.indexOf(level))) {
    // Read committed only asks for an order that follows the certain ww and wr edges.
    if (each === 'read-committed') continue;
    if (anomalies.violate(each)) break;
    let result: OrderResult | undefined;
    try {
      result = await search(RULES[each], each === level ? Infinity : briefly);
      if (result?.verdict === 'invalid') {
        const { anomaly, violation: found } = counterexample(analysis, result.involved, each);
        if (each === level || !forbids(level, anomaly)) anomalies.add(anomaly, () => found);
        break;
      }
    } catch (error) {
      if (!isOutOfMemory(error)) throw error;
      if (each !== level) break;
      if (!result) return heapReason(IN_THE_SEARCH);
      const message = `No order of the writes keeps to ${level}. ${heapReason('in the search for a few transactions that show it')}`;
      anomalies.add('no-version-order', () => violation(message, undefined, []));
      break;
    }
    if (result?.verdict !== 'valid' && each === level) {
      const limit = result ? 'memory' : 'time';
      return `The ${limit} limit was reached ${IN_THE_SEARCH}.`;
    }
  }
  return undefined;
}

function lackOfEvidence({ transactions, keys }: Analysis): string | undefined {
  if (keys.some(({ reads }) => reads.length > 0)) return undefined;
  return transactions.some(({ committed }) => committed)
    ? 'No transaction that succeeded read anything, so there is nothing to check.'
    : 'No operation succeeded, so there is nothing to check.';
}

function resultOf(
  { anomalies }: Analysis,
  level: Consistency,
  uncertainty: string | undefined,
): CheckResult {
  const violations = anomalies.explain((anomaly) => forbids(level, anomaly));
  const allowed = anomalies.explain((anomaly) => !forbids(level, anomaly));
  if (violations.length > 0) {
    const names = violations.map(({ anomaly }) => anomaly).join(', ');
    const reason = `The history shows ${names}, which ${level} forbids.`;
    return { verdict: 'invalid', reason, violations, allowed };
  }
  if (uncertainty) return { verdict: 'unknown', reason: uncertainty, violations, allowed };
  return { verdict: 'valid', violations, allowed };
}
