import { countLeading, minBy } from '../../util/collections.js';
import { formatDuration, parseDuration } from '../../util/quantities.js';
import type { Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation } from './describe.js';
import { endOf } from './linearizable.js';
import type { LeaseAnswer } from './operations.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

/** The service counts a TTL by its own clock, which may run this much faster than the host's. */
const CLOCK_TOLERANCE = 0.01;
/** A call that succeeded only after this long may have waited out an outage. */
const SLOW_CALL_MS = 1000;

/** Whether every lease lasted as long as was promised, ended in time, and then stayed gone. */
export const checkLease: Checker = (operations, budget, { grace = '1m' } = {}) => {
  const graceMs = parseDuration(grace, '--grace');
  const outages = operations
    .flatMap(({ outcome, invokeTime = 0, completeTime = invokeTime }) =>
      outcome !== 'ok' || completeTime - invokeTime > SLOW_CALL_MS
        ? [invokeTime, completeTime]
        : [],
    )
    .sort((a, b) => a - b);
  return checkByKey(operations, budget, (own) => checkKey(own, graceMs, outages));
};

function checkKey(
  operations: readonly Operation[],
  graceMs: number,
  outages: readonly number[],
): KeyResult {
  operations.forEach(validate);
  const possible = operations.filter(({ outcome }) => outcome !== 'fail');
  const [grant, second] = possible.filter(({ f }) => f === 'grant');
  if (second) throw refuseOperation('lease', second, 'each key is granted once');
  const found =
    findViolation(possible, grant) ?? (grant && findLateExpiry(possible, grant, graceMs, outages));
  return found ? { verdict: 'invalid', explain: () => found } : { verdict: 'valid' };
}

function findViolation(
  operations: Operation[],
  grant: Operation | undefined,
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
  // Until the lease is known to exist, "gone" may only mean that its grant is still on the way.
  const existsFrom = endOf(firstAlive);
  const gone = operations.filter(
    (operation) => answerOf(operation) === 'gone' && operation.invokeIndex > existsFrom,
  );
  const ending = minBy(revoke ? [revoke, ...gone] : gone, endOf);
  if (!ending) return undefined;
  const aliveAgain = alive.find(({ invokeIndex }) => invokeIndex > endOf(ending));
  if (aliveAgain) {
    const message = 'The lease came back after it had ended.';
    return violation(message, aliveAgain, [grant, firstAlive, ending], 'resurrected-lease');
  }

  const mayHaveRevoked = (operation: Operation): boolean =>
    operation.f === 'revoke' &&
    answerOf(operation) !== 'gone' &&
    operation.invokeIndex < endOf(ending);
  return operations.some(mayHaveRevoked) ? undefined : findEarlyExpiry(grant, alive, ending);
}

/**
 * The TTL began no sooner than the latest acknowledged renewal was sent, and the lease had expired
 * by the time that `ending` came back. Renewals of unknown outcome promise nothing.
 */
function findEarlyExpiry(
  grant: Operation,
  alive: Operation[],
  ending: Operation,
): Violation | undefined {
  const renewal = alive.findLast(({ f }) => f === 'keep-alive') ?? grant;
  const ttl = Number(grant.input);
  const lasted =
    Number(ending.completeTime) - Math.max(Number(renewal.invokeTime), Number(grant.invokeTime));
  if (lasted >= ttl * (1 - CLOCK_TOLERANCE)) return undefined;
  const since = `${lasted.toFixed(0)} ms after its ${renewal.f}`;
  const message = `The lease expired early: it was gone ${since}, with a TTL of ${ttl} ms.`;
  return violation(message, ending, [grant, renewal], 'early-expiry');
}

/**
 * A lease that was alive more than a TTL and the grace after its last renewal came back. A service
 * that is down expires nothing, and a new leader may start every TTL afresh. So the wait starts
 * again at each of `outages`, the start and end of every call that was slow or did not succeed.
 */
function findLateExpiry(
  operations: readonly Operation[],
  grant: Operation,
  graceMs: number,
  outages: readonly number[],
): Violation | undefined {
  const ttl = Number(grant.input);
  let renewal: Operation | undefined;
  // A renewal of unknown outcome may arrive at the last moment, and so buy one more term.
  let terms = 1;
  for (const operation of operations) {
    const { f, outcome, invokeTime = 0, completeTime = 0 } = operation;
    if (f === 'keep-alive' && outcome === 'unknown') terms++;
    if (answerOf(operation) !== 'alive') continue;
    const renewed = renewal?.completeTime ?? Infinity;
    const outage = outages[countLeading(outages, (time) => time <= completeTime) - 1] ?? -Infinity;
    if (renewal && invokeTime - Math.max(renewed, outage) > terms * (ttl + graceMs)) {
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
