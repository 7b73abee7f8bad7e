import { groupBy } from '../../util/collections.js';
import type { Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { describeCall, refuseOperation } from './describe.js';
import { HighWaterMark, type Mark } from './high-water.js';
import { endOf } from './linearizable.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

/** The service counts a TTL by its own clock, which may run this much faster than the host's. */
const CLOCK_TOLERANCE = 0.01;

/*
 * Tokens only grow, so a lock's life is one fixed sequence: four phases for each token, in order of
 * the tokens. Each operation is placed as early in it as real time allows, and no search is needed.
 */
const ACQUIRED = 0;
const HELD = 1;
const RELEASED = 2;
const FREE = 3;
const PHASES = 4;
const NEVER_HELD = -1;

/** Whether each lock had one holder at a time, for its whole TTL, with tokens that only grew. */
export const checkLock: Checker = (operations, budget) => checkByKey(operations, budget, checkKey);

function checkKey(operations: readonly Operation[]): KeyResult {
  operations.forEach(validate);
  const answered = operations.filter(({ outcome }) => outcome === 'ok');
  const tokens = [...new Set(answered.flatMap((each) => tokenOf(each) ?? []))].sort(
    (a, b) => a - b,
  );
  const marks: Mark[] = [];
  const found =
    findRepeat(answered) ??
    place(answered, tokens, marks) ??
    findLostLock(operations, tokens, marks);
  return found ? { verdict: 'invalid', explain: () => found } : { verdict: 'valid' };
}

/** The token that an `ok` operation shows to have been given out. */
function tokenOf({ f, input, output }: Operation): number | undefined {
  const token = f === 'release' ? output === true && input : output;
  return typeof token === 'number' ? token : undefined;
}

function findRepeat(answered: readonly Operation[]): Violation | undefined {
  const changes = answered.filter((each) => each.f !== 'read' && tokenOf(each) !== undefined);
  const groups = groupBy(changes, (each) => `${each.f} ${tokenOf(each)}`).values();
  const [first, second] = [...groups].find(({ length }) => length > 1) ?? [];
  if (first === undefined) return undefined;
  const token = tokenOf(first);
  return first.f === 'acquire'
    ? violation(
        `Two holders got the same fencing token, ${token}.`,
        second,
        [first],
        'reused-token',
      )
    : violation(
        `The lock with token ${token} was released twice.`,
        second,
        [first],
        'revived-lock',
      );
}

/** Fills `marks`, unless an operation shows the lock in a phase that was over when it was invoked. */
function place(
  answered: readonly Operation[],
  tokens: readonly number[],
  marks: Mark[],
): Violation | undefined {
  const startOf = new Map(tokens.map((token, index) => [token, PHASES * index]));
  const shown = new HighWaterMark();
  for (const operation of answered) {
    const earlier = shown.before(operation);
    const floor = earlier?.position ?? NEVER_HELD;
    const index = Math.floor(floor / PHASES);
    const start = startOf.get(tokenOf(operation) ?? NaN);
    let position = floor;
    if (start !== undefined) {
      const { f } = operation;
      position = start + (f === 'acquire' ? ACQUIRED : f === 'read' ? HELD : RELEASED);
      if (earlier && position < floor) return wentBack(operation, earlier.operation);
    } else if (operation.f === 'read' || operation.input === tokens[index]) {
      position = PHASES * index + FREE;
    }
    marks.push({ operation, position });
    shown.add({ operation, position });
  }
  return undefined;
}

function wentBack(operation: Operation, earlier: Operation): Violation {
  const after = `after ${describeCall(earlier)} had completed`;
  const token = tokenOf(operation);
  const [anomaly, message] =
    operation.f === 'acquire'
      ? ['token-went-back', `Fencing tokens went back: ${token} was given out ${after}.`]
      : operation.f === 'read'
        ? ['stale-read', `A stale read showed ${token} as the holder ${after}.`]
        : ['two-holders', `The holder of token ${token} still had the lock to release ${after}.`];
  return violation(message, operation, [earlier], anomaly);
}

/** Each token needs an acquire that could have got it, and must last until its release or expiry. */
function findLostLock(
  operations: readonly Operation[],
  tokens: readonly number[],
  marks: readonly Mark[],
): Violation | undefined {
  const byPosition = groupBy(marks, ({ position }) => position);
  const at = (position: number): Operation[] =>
    (byPosition.get(position) ?? []).map(({ operation }) => operation);
  /** By position: the first to complete among the operations that are there or further on. */
  const firstFrom: (Operation | undefined)[] = Array.from({ length: PHASES * tokens.length + 1 });
  for (let position = PHASES * tokens.length - 1; position >= 0; position--) {
    firstFrom[position] = at(position).reduce(
      (first, each) => (first && endOf(first) < endOf(each) ? first : each),
      firstFrom[position + 1],
    );
  }
  const open = operations.filter(({ outcome }) => outcome === 'unknown');
  const openAcquires = open.filter(({ f }) => f === 'acquire');
  const openReleases = groupBy(open, ({ f, input }) => (f === 'release' ? input : undefined));
  // Which of them got a token is not known, so the earliest and the shortest TTL are assumed.
  const openTtl = openAcquires.reduce(
    (least, { input }) => Math.min(least, Number(input)),
    Infinity,
  );
  let used = 0;
  for (const [index, token] of tokens.entries()) {
    const start = PHASES * index;
    const [answered] = at(start + ACQUIRED);
    const acquire = answered ?? openAcquires[used++];
    const sighting = firstFrom[start];
    if (acquire === undefined || (sighting && endOf(sighting) < acquire.invokeIndex)) {
      const message = `The lock had the token ${token}, which no acquire can have got.`;
      const seen = [...at(start + HELD), ...at(start + RELEASED)];
      return violation(message, seen[0], [sighting], 'unexpected-token');
    }
    const ending = firstFrom[start + FREE];
    if (ending === undefined || at(start + RELEASED).length > 0) continue;
    if (openReleases.get(token)?.some(({ invokeIndex }) => invokeIndex < endOf(ending))) continue;
    const ttl = answered ? Number(answered.input) : openTtl;
    const lasted = Number(ending.completeTime) - Number(acquire.invokeTime);
    if (lasted >= ttl * (1 - CLOCK_TOLERANCE)) continue;
    const nextToken = tokenOf(ending);
    const detail = `within ${lasted.toFixed(0)} ms of a TTL of ${ttl} ms, and it had not been released`;
    return nextToken === undefined
      ? violation(
          `The lock with token ${token} was lost ${detail}.`,
          ending,
          [acquire],
          'lost-lock',
        )
      : violation(
          `The lock had two holders: ${nextToken} took it from ${token} ${detail}.`,
          ending,
          [acquire],
          'two-holders',
        );
  }
  return undefined;
}

function validate(operation: Operation): void {
  const { f, input, output, outcome, invokeTime, completeTime } = operation;
  const refuse = (expected: string): Error => refuseOperation('lock', operation, expected);
  const ok = outcome === 'ok';
  if (f === 'acquire') {
    if (!(typeof input === 'number' && input > 0) || (ok && typeof output !== 'number')) {
      throw refuse('an acquire has its TTL in milliseconds, and is answered with a numeric token');
    }
  } else if (f === 'release') {
    if (typeof input !== 'number' || (ok && typeof output !== 'boolean')) {
      throw refuse('a release has its token, and is answered with true or false');
    }
  } else if (f !== 'read') {
    throw refuse('it takes acquire, release and read');
  } else if (ok && output !== undefined && output !== null && typeof output !== 'number') {
    throw refuse("a read is answered with the holder's token, or null");
  }
  if (invokeTime === undefined || (ok && completeTime === undefined)) {
    throw refuse('every event needs a time');
  }
}
