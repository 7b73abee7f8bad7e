import { countLeading, minBy } from '../../util/collections.js';
import { formatDuration, parseDuration } from '../../util/quantities.js';
import type { Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation } from './describe.js';
import { Absences, BEGINNING, lateStart, place, type Holding } from './expiry/holding.js';
import { TtlRules } from './expiry/rules.js';
import { endOf } from './linearizable.js';
import type { LeaseAnswer } from './operations.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

/** A call that succeeded only after this long may have waited out an outage. */
const SLOW_CALL_MS = 1000;

/** What the keys of a history have in common. */
interface Shared {
  rules: TtlRules;
  graceMs: number;
  /** The start and end of every call that was slow or did not succeed, in order. */
  outages: readonly number[];
}

/** Whether every lease lasted as long as was promised, ended in time, and then stayed gone. */
export const checkLease: Checker = async (operations, budget, options = {}) => {
  const rules = new TtlRules(options);
  const graceMs = parseDuration(options.grace ?? '1m', '--grace');
  const outages: number[] = [];
  for (const { outcome, invokeTime = 0, completeTime = invokeTime } of operations) {
    if (outcome !== 'ok' || completeTime - invokeTime > SLOW_CALL_MS)
      outages.push(invokeTime, completeTime);
  }
  const shared = { rules, graceMs, outages: outages.sort((a, b) => a - b) };
  const result = await checkByKey(operations, budget, (own) => checkKey(own, shared));
  return rules.unlessTooTolerant(result, operations, 'grant');
};

/** Each pause follows one pass over the operations. */
function* checkKey(operations: readonly Operation[], shared: Shared): Generator<void, KeyResult> {
  operations.forEach(validate);
  const possible = operations.filter(({ outcome }) => outcome !== 'fail');
  const [grant, second] = possible.filter(({ f }) => f === 'grant');
  if (second) throw refuseOperation('lease', second, 'each key is granted once');
  yield;
  const early = findViolation(possible, grant, shared.rules);
  yield;
  const found = early ?? (grant && findLateExpiry(possible, grant, shared));
  return found ? { verdict: 'invalid', explain: () => found } : { verdict: 'valid' };
}

function findViolation(
  operations: Operation[],
  grant: Operation | undefined,
  rules: TtlRules,
): Violation | undefined {
  const alive = operations.filter((operation) => answerOf(operation) === 'alive');
  const firstAlive = minBy(alive, endOf);
  if (!firstAlive) return undefined;
  if (!grant || endOf(firstAlive) < grant.invokeIndex) {
    const message = 'The lease was alive before it was granted.';
    return violation(message, firstAlive, [grant], 'ungranted-lease');
  }

  const [revoke, again] = alive.filter(({ f }) => f === 'revoke');
  if (revoke && again) {
    const message = 'The lease came back: two revokes each ended it.';
    return violation(message, again, [grant, revoke], 'resurrected-lease');
  }
  const holding: Holding = {
    first: firstAlive,
    last: alive.at(-1) ?? firstAlive,
    renewal: alive.findLast(({ f }) => f === 'keep-alive'),
    release: revoke,
    openRelease: operations.find(({ f, outcome }) => f === 'revoke' && outcome === 'unknown'),
    absences: new Absences(operations.filter((operation) => answerOf(operation) === 'gone')),
  };
  const term = { call: grant, ttl: Number(grant.input) };
  const placement = place(holding, term, BEGINNING, undefined, { rules });
  const { clash: ending, counted } = placement;
  if (!ending) return undefined;
  const aliveAgain = alive.find(({ invokeIndex }) => invokeIndex > endOf(ending));
  if (aliveAgain) {
    const message = 'The lease came back after it had ended.';
    return violation(message, aliveAgain, [grant, firstAlive, ending], 'resurrected-lease');
  }
  const renewal = holding.renewal?.invokeTime === counted ? holding.renewal : grant;
  const { note = '', cause } = renewal === grant ? lateStart(placement, term, rules) : {};
  const since = `${(Number(ending.completeTime) - counted).toFixed(0)} ms after its ${renewal.f}`;
  const message = `The lease expired early: it was gone ${since}, with a TTL of ${term.ttl} ms.${note}`;
  return violation(message, ending, [grant, renewal, cause], 'early-expiry');
}

/**
 * A lease that was alive more than a TTL and the grace after its last renewal came back. A service
 * that is down expires nothing, and a new leader may start every TTL afresh. So the wait starts
 * again at each of the outages.
 */
function findLateExpiry(
  operations: readonly Operation[],
  grant: Operation,
  { rules, graceMs, outages }: Shared,
): Violation | undefined {
  const ttl = Number(grant.input);
  const longest = ttl + rules.lateness(ttl) + graceMs;
  let renewal: Operation | undefined;
  // A renewal of unknown outcome may arrive at the last moment, and so buy one more term.
  let terms = 1;
  for (const operation of operations) {
    const { f, outcome, invokeTime = 0, completeTime = 0 } = operation;
    if (f === 'keep-alive' && outcome === 'unknown') terms++;
    if (answerOf(operation) !== 'alive') continue;
    const renewed = renewal?.completeTime ?? Infinity;
    const outage = outages[countLeading(outages, (time) => time <= completeTime) - 1] ?? -Infinity;
    if (renewal && invokeTime - Math.max(renewed, outage) > terms * longest) {
      const since = `${(invokeTime - renewed).toFixed(0)} ms after its last grant or renewal`;
      const message = `The lease did not expire: it was alive ${since}, with a TTL of ${ttl} ms and a --grace of ${formatDuration(graceMs)}.`;
      return violation(message, operation, [grant, renewal], 'late-expiry');
    }
    // After a grant of unknown outcome, only the first sighting tells when the lease began.
    const renews = f === 'grant' || f === 'keep-alive';
    if (!renewal || (renews && completeTime > renewed)) renewal = operation;
  }
  return undefined;
}

/** What an operation says about the lease, if anything. */
function answerOf({ f, outcome, output }: Operation): LeaseAnswer | undefined {
  if (outcome !== 'ok') return undefined;
  if (f === 'grant') return 'alive';
  return output === 'alive' || output === 'gone' ? output : undefined;
}

function validate(operation: Operation): void {
  const { f, input, outcome, invokeTime, completeTime } = operation;
  const refuse = (expected: string): Error => refuseOperation('lease', operation, expected);
  if (!['grant', 'keep-alive', 'revoke', 'observe'].includes(f)) {
    throw refuse('it takes grant, keep-alive, revoke and observe');
  }
  if (f === 'grant' && !(typeof input === 'number' && input > 0)) {
    throw refuse('the value of a grant is its TTL in milliseconds');
  }
  if (outcome === 'ok' && !answerOf(operation))
    throw refuse('the answer must be "alive" or "gone"');
  if (invokeTime === undefined || (outcome === 'ok' && completeTime === undefined)) {
    throw refuse('every event needs a time');
  }
}
