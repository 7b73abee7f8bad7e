import { groupBy } from '../../util/collections.js';
import type { Json, Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { describeCall, refuseOperation, show } from './describe.js';
import { Absences, addSighting, lateStart, type Setting } from './expiry/holding.js';
import { TtlRules } from './expiry/rules.js';
import { Turns, type DeadEnd, type Holder, type OpenAcquires } from './expiry/turns.js';
import { endOf } from './linearizable.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

type Id = Holder['id'];

const OPERATIONS_PER_PAUSE = 4096;

/** Whether each lock had one holder at a time, for its whole TTL, with any tokens only growing. */
export const checkLock: Checker = async (operations, budget, options) => {
  const rules = new TtlRules(options);
  const result = await checkByKey(operations, budget, (own, bytes) => checkKey(own, bytes, rules));
  return rules.unlessTooTolerant(result, operations, 'acquire');
};

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
  rules: TtlRules,
): Generator<void, KeyResult> {
  operations.forEach(validate);
  const byId = new Map<Id, Holder>();
  const repeat = yield* findHolders(operations, byId);
  if (repeat) return { verdict: 'invalid', explain: () => repeat };
  addOtherReleases(operations, byId);
  const holders = [...byId.values()];
  const fenced = typeof holders[0]?.id === 'number';
  if (fenced) holders.sort((a, b) => Number(a.id) - Number(b.id));
  const free = operations.filter(
    (each) => each.f === 'read' && each.outcome === 'ok' && idOf(each) === undefined,
  );
  const setting: Setting = { rules, absences: new Absences(free) };
  const needsOpen = holders.some(({ acquire }) => !acquire);
  for (const open of groupsToTry(needsOpen ? operations : [])) {
    yield;
    const found = yield* new Turns(holders, fenced, open, setting).arrange(memoryBytes);
    if (found === 'out-of-memory') return { verdict: 'unknown' };
    if (found !== 'arranged') return { verdict: 'invalid', explain: () => explain(found, rules) };
  }
  return { verdict: 'valid' };
}

/** The token or name that an `ok` operation shows to have held the lock. */
function idOf({ f, input, output }: Operation): Id | undefined {
  const id = f === 'release' ? output === true && input : output;
  return isId(id) ? id : undefined;
}

function isId(value: Json | undefined): value is Id {
  return typeof value === 'number' || typeof value === 'string';
}

/** Fills `byId`, unless one holder acquired or released the lock twice. */
function* findHolders(
  operations: readonly Operation[],
  byId: Map<Id, Holder>,
): Generator<void, Violation | undefined> {
  let kind: string | undefined;
  let count = 0;
  for (const operation of operations) {
    if (++count % OPERATIONS_PER_PAUSE === 0) yield;
    const id = operation.outcome === 'ok' ? idOf(operation) : undefined;
    if (id === undefined) continue;
    if (typeof id !== (kind ??= typeof id)) {
      const expected = "a lock's holders all have fencing tokens (numbers), or all names (strings)";
      throw refuseOperation('lock', operation, expected);
    }
    const holder = byId.get(id) ?? newHolder(id, operation);
    byId.set(id, holder);
    addSighting(holder, operation);
    if (operation.f === 'read') continue;
    const f = operation.f as 'acquire' | 'release';
    if (holder[f]) return repeated(id, holder[f], operation);
    holder[f] = operation;
  }
  return undefined;
}

/** Every field is set, so that all holders have one shape and stay fast to read. */
function newHolder(id: Id, first: Operation): Holder {
  return {
    id,
    first,
    last: first,
    acquire: undefined,
    release: undefined,
    openRelease: undefined,
    absences: undefined,
  };
}

function repeated(id: Id, first: Operation, second: Operation): Violation {
  if (first.f === 'release') {
    const message = `The lock with ${label(id)} was released twice.`;
    return violation(message, second, [first], 'revived-lock');
  }
  if (typeof id === 'string') {
    throw refuseOperation('lock', second, 'each acquire of a lock needs a name of its own');
  }
  const message = `Two holders got the same fencing token, ${id}.`;
  return violation(message, second, [first], 'reused-token');
}

/** A release that was refused saw its holder absent, and one of unknown outcome may have ended its turn. */
function addOtherReleases(operations: readonly Operation[], byId: ReadonlyMap<Id, Holder>): void {
  const others = operations.filter(
    ({ f, outcome, output }) =>
      f === 'release' && (outcome === 'ok' ? !output : outcome !== 'fail'),
  );
  for (const [id, releases] of groupBy(others, ({ input }) => input as Id)) {
    const holder = byId.get(id);
    if (!holder) continue;
    holder.openRelease = releases.find(({ outcome }) => outcome === 'unknown');
    holder.absences = new Absences(releases.filter(({ outcome }) => outcome === 'ok'));
  }
}

/**
 * The acquires of unknown outcome. They are first all taken to have the shortest of their TTLs,
 * which needs no search and finds nearly every violation, and then each its own.
 */
function groupsToTry(operations: readonly Operation[]): OpenAcquires[][] {
  const calls = operations.filter(({ f, outcome }) => f === 'acquire' && outcome === 'unknown');
  const exact = [...groupBy(calls, ({ input }) => Number(input))]
    .map(([ttl, own]) => ({ ttl, calls: own }))
    .sort((a, b) => a.ttl - b.ttl);
  return exact[0] && exact.length > 1 ? [[{ ttl: exact[0].ttl, calls }], exact] : [exact];
}

function explain({ holder, term, placement }: DeadEnd, rules: TtlRules): Violation {
  const { id, first, last, acquire, release, openRelease } = holder;
  const clash = placement?.clash;
  if (!term || !clash) {
    const message = `The lock had the ${label(id)}, which no acquire can have got.`;
    return violation(message, first, [acquire], 'unexpected-token');
  }
  const lasted = Number(clash.completeTime) - placement.counted;
  const released = [release, openRelease].some((each) => each && each.invokeIndex < endOf(clash));
  const lost = !released && lasted < rules.shortest(term.ttl);
  if (last.invokeIndex > endOf(clash) && !(lost && Number(term.call?.invokeIndex) < endOf(clash))) {
    return wentBack(acquire && acquire.invokeIndex > endOf(clash) ? acquire : last, clash, id);
  }
  const { note, cause } = lateStart(placement, term, rules);
  const detail = `within ${Math.max(0, lasted).toFixed(0)} ms of a TTL of ${term.ttl} ms, and it had not been released.${note}`;
  const next = idOf(clash);
  const [anomaly, message] =
    next === undefined
      ? ['lost-lock', `The lock with ${label(id)} was lost ${detail}`]
      : [
          'two-holders',
          `The lock had two holders: ${show(next)} took it from ${show(id)} ${detail}`,
        ];
  return violation(message, clash, [term.call, first, cause], anomaly);
}

function wentBack(operation: Operation, earlier: Operation, id: Id): Violation {
  const after = `after ${describeCall(earlier)} had completed`;
  const [anomaly, message] =
    operation.f === 'acquire'
      ? ['token-went-back', `Fencing tokens went back: ${id} was given out ${after}.`]
      : operation.f === 'read'
        ? ['stale-read', `A stale read showed ${show(id)} as the holder ${after}.`]
        : ['two-holders', `The holder of ${label(id)} still had the lock to release ${after}.`];
  return violation(message, operation, [earlier], anomaly);
}

function label(id: Id): string {
  return `${typeof id === 'number' ? 'token' : 'name'} ${show(id)}`;
}

function validate(operation: Operation): void {
  const expected = expectedOf(operation);
  if (expected) throw refuseOperation('lock', operation, expected);
}

function expectedOf(operation: Operation): string | undefined {
  const { f, input, output, outcome, invokeTime, completeTime } = operation;
  const ok = outcome === 'ok';
  if (f === 'acquire') {
    if (!(typeof input === 'number' && input > 0) || (ok && !isId(output))) {
      return 'an acquire has its TTL in milliseconds, and is answered with a numeric token or, if the lock has none, a string that names this holder';
    }
  } else if (f === 'release') {
    if (!isId(input) || (ok && typeof output !== 'boolean')) {
      return "a release has its holder's token or name, and is answered with true or false";
    }
  } else if (f !== 'read') {
    return 'it takes acquire, release and read';
  } else if (ok && output !== undefined && output !== null && !isId(output)) {
    return "a read is answered with the holder's token or name, or null";
  }
  const timed = invokeTime !== undefined && (!ok || completeTime !== undefined);
  return timed ? undefined : 'every event needs a time';
}
