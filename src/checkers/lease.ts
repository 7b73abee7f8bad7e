import type { Operation } from '../history/types.js';
import { checkByKey, type Finding } from './by-key.js';
import { refuseOperation } from './describe.js';
import { endOf } from './linearizable.js';
import type { LeaseAnswer } from './operations.js';
import type { Checker, Violation } from './types.js';
import { minBy } from './values.js';
import { violation } from './violations.js';

/** The service counts a TTL by its own clock, which may run this much faster than the host's. */
const CLOCK_TOLERANCE = 0.01;

/** Whether every lease lasted as long as was promised, and stayed gone once it had ended. */
export const checkLease: Checker = (operations, budget) => checkByKey(operations, budget, checkKey);

function checkKey(operations: readonly Operation[]): Finding {
  operations.forEach(validate);
  const possible = operations.filter(({ outcome }) => outcome !== 'fail');
  const [grant, second] = possible.filter(({ f }) => f === 'grant');
  if (second) throw refuseOperation('lease', second, 'each key is granted once');
  const found = findViolation(possible, grant);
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
    return violation(
      'The lease was alive before it was granted.',
      firstAlive,
      grant ? [grant] : [],
    );
  }

  const [revoke, again] = alive.filter(({ f }) => f === 'revoke');
  if (revoke && again) {
    return violation('The lease came back: two revokes each ended it.', again, [grant, revoke]);
  }
  // Until the lease is known to exist, "gone" may only mean that its grant is still on the way.
  const existsFrom = endOf(firstAlive);
  const gone = operations.filter(
    (operation) => answerOf(operation) === 'gone' && operation.invokeIndex > existsFrom,
  );
  const ending = minBy(revoke ? [revoke, ...gone] : gone, endOf);
  if (!ending) return undefined;
  const revenant = alive.find(({ invokeIndex }) => invokeIndex > endOf(ending));
  if (revenant)
    return violation('The lease came back after it had ended.', revenant, [grant, ending]);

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
  return violation(message, ending, [grant, renewal]);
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
