import { groupBy, minBy } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import { shortText } from '../../util/printable.js';
import type { Json, Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation } from './describe.js';
import type { ModelOptions } from './options.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

/** A successful read of every account. */
interface BalanceRead {
  read: Operation;
  total: number;
  overdrawn: string | undefined;
  blank: string | undefined;
}

/** For the name of an account, which a list of balances does not have yet. */
const ACCOUNT_BYTES = 40;
const OPERATION_BYTES = 200;

/** Whether every read of the accounts shows the same total, and no negative balance. */
export const checkBank: Checker = (operations, budget, options = {}) =>
  checkByKey(operations, budget, (own) => checkKey(own, options), OPERATION_BYTES);

function checkKey(
  operations: readonly Operation[],
  { total, allowNegative = false }: ModelOptions,
): KeyResult {
  operations.forEach(validate);
  const reads = operations
    .filter(({ f, outcome }) => f === 'read' && outcome === 'ok')
    .map(balancesOf);
  const complete = reads.filter(({ blank }) => blank === undefined);
  const negative = firstOf(
    reads.filter(({ overdrawn }) => overdrawn !== undefined),
    'negative-balance',
    ({ overdrawn = '' }) => `Account ${shortText(overdrawn)} has a negative balance.`,
  );
  const violations = [
    ...findWrongTotal(complete, total),
    ...firstOf(
      reads.filter(({ blank }) => blank !== undefined),
      'missing-balance',
      ({ blank = '' }) => `Account ${shortText(blank)} has no balance.`,
    ),
    ...(allowNegative ? [] : negative),
  ];
  const allowed = allowNegative ? negative : [];
  if (violations.length > 0) return { verdict: 'invalid', explain: () => violations, allowed };
  if (reads.length > 0 && reads.every(({ read }) => hasNoAccounts(read))) {
    return { verdict: 'unknown', reason: 'No read returned any account', allowed };
  }
  if (reads.length >= (total === undefined ? 2 : 1)) return { verdict: 'valid', allowed };
  const reason =
    reads.length === 0 ? 'No read succeeded' : 'No --total was given, and only one read succeeded';
  return { verdict: 'unknown', reason, allowed };
}

/** Without a given total, the commonest is taken for the right one. */
function findWrongTotal(reads: readonly BalanceRead[], given: number | undefined): Violation[] {
  const groups = [...groupBy(reads, ({ total }) => total).values()];
  const usual = given === undefined ? minBy(groups, ({ length }) => -length)?.[0] : undefined;
  const expected = given ?? usual?.total;
  return firstOf(
    reads.filter(({ total }) => total !== expected),
    'wrong-total',
    ({ total }) =>
      `The balances add up to ${total}, not ${expected}: money appeared or vanished, or a read saw part of a transfer.`,
    usual?.read,
  );
}

function firstOf(
  reads: readonly BalanceRead[],
  anomaly: string,
  describe: (balances: BalanceRead) => string,
  other?: Operation,
): Violation[] {
  const [first] = reads;
  if (!first) return [];
  const more = reads.length === 1 ? '' : ` ${reads.length} reads show this anomaly.`;
  return [violation(describe(first) + more, first.read, [other], anomaly)];
}

function hasNoAccounts({ output }: Operation): boolean {
  return Object.keys(output ?? {}).length === 0;
}

function balancesOf(read: Operation): BalanceRead {
  const balances: BalanceRead = { read, total: 0, overdrawn: undefined, blank: undefined };
  const accounts = (read.output ?? {}) as Record<string, Json>;
  if (Array.isArray(accounts)) reserveHeap(ACCOUNT_BYTES * accounts.length);
  for (const account of Object.keys(accounts)) {
    const balance = accounts[account];
    if (balance === null) {
      balances.blank ??= account;
      continue;
    }
    balances.total += balance as number;
    if (!Number.isSafeInteger(balance) || !Number.isSafeInteger(balances.total)) {
      throw refuseOperation('bank', read, 'balances and their sum must be whole numbers');
    }
    if ((balance as number) < 0) balances.overdrawn ??= account;
  }
  return balances;
}

function validate(operation: Operation): void {
  const { f, output = null, outcome } = operation;
  if (f === 'transfer' || (f === 'read' && (outcome !== 'ok' || typeof output === 'object')))
    return;
  throw refuseOperation('bank', operation, 'it takes transfer, and read of {ACCOUNT: BALANCE}');
}
