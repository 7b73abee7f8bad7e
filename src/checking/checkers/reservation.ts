import { countLeading, groupBy, minBy } from '../../util/collections.js';
import { shortText } from '../../util/printable.js';
import type { Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { endOf } from './linearizable.js';
import type { CommandRequest, Id, ResourceView } from './operations.js';
import type { Point, SearchStep, TagOf } from './points.js';
import {
  ABSENT,
  answerOf,
  isHeld,
  stepResource,
  validate,
  type Resource,
} from './reservation-model.js';
import { search } from './search.js';
import type { Checker, Violation } from './types.js';
import { canonical } from './values.js';
import { versionBound } from './version-bound.js';
import { deadEnd, violation } from './violations.js';

/** The search compares the text. `unanswered` counts the versions that unanswered commands made. */
type State = { json: string; resource: Resource; unanswered: number };

const OPERATION_BYTES = 800;

/**
 * Whether each resource is linearizable when all attempts with one operation id count as one
 * command. That rules out two holders, a lost reservation, and a retry that takes effect again.
 */
export const checkReservation: Checker = (operations, budget) =>
  checkByKey(operations, budget, checkKey, OPERATION_BYTES);

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
): Generator<void, KeyResult> {
  operations.forEach(validate);
  const commands = [...groupBy(operations.filter(matters), identityOf).values()];
  for (const attempts of commands) {
    const found = findChangedAnswer(attempts);
    if (found) return { verdict: 'invalid', explain: () => found };
  }
  const steps = stepsOf(commands);
  const result = yield* search(stateOf(ABSENT, 0), steps, memoryBytes, tagsFor(operations, steps));
  if (result.verdict !== 'invalid') return result;
  return { verdict: 'invalid', explain: () => explain(result.furthest, commands) };
}

/** A command that the operation table had no room for is not remembered, so it counts as failed. */
function matters(operation: Operation): boolean {
  if (operation.outcome === 'ok') return answerOf(operation)?.result !== 'operation_table_full';
  return operation.outcome === 'unknown' && operation.f !== 'read';
}

function identityOf(operation: Operation): unknown {
  return operation.f === 'read' ? operation : `${operation.f} ${canonical(operation.input)}`;
}

function findChangedAnswer(attempts: readonly Operation[]): Violation | undefined {
  const [first, ...retries] = attempts.filter(answerOf);
  if (!first) return undefined;
  const essence = (attempt: Operation): string => {
    const { result = null, lsn = null, reservation = null } = answerOf(attempt) ?? {};
    return canonical([result, lsn, reservation]);
  };
  const changed = retries.find((retry) => essence(retry) !== essence(first));
  const message =
    'A retry with the same operation id got another answer, so it ran twice or the first was lost.';
  return changed && violation(message, changed, [first], 'changed-retry');
}

/** A command takes effect between the start of its first attempt and the first answer to any. */
function stepsOf(commands: readonly Operation[][]): SearchStep<State>[] {
  const all = commands.flat();
  const reserves = all.filter(({ f }) => f === 'reserve');
  const acknowledged = new Set(reserves.map((reserve) => answerOf(reserve)?.reservation));
  acknowledged.delete(undefined);
  const claimants = claimantsOf(all, acknowledged);
  // A read that names a reservation for the first time gives the state its id.
  const isReadOnly = (operation: Operation): boolean =>
    operation.f === 'read'
      ? !namesUnacknowledged(operation.output, acknowledged)
      : (answerOf(operation)?.result ?? 'ok') !== 'ok';
  return commands.flatMap((attempts) => {
    const [first] = attempts;
    const decisive = minBy(attempts, endOf);
    if (!first || !decisive) return [];
    const step: SearchStep<State> = {
      operation: decisive,
      start: first.invokeIndex,
      end: endOf(decisive),
      readOnly: isReadOnly(decisive),
      apply(state) {
        const next = stepResource(state.resource, decisive, acknowledged);
        if (!next || next === state.resource) return next && state;
        const made = decisive.outcome === 'ok' ? 0 : next.version - state.resource.version;
        return stateOf(next, state.unanswered + made);
      },
    };
    if (step.end !== Infinity) return step;
    // Unanswered commands that differ only in ids which nothing else mentions are interchangeable.
    const { holder, reservation = null } = decisive.input as CommandRequest;
    const named = decisive.f !== 'reserve' || claimants.has(holder);
    const { f } = decisive;
    const settles = f === 'confirm' || f === 'release';
    const tags = settles ? [idTag(reservation)] : [f];
    if (settles && namesUnacknowledged(decisive.input, acknowledged)) tags.push(holderTag(holder));
    return {
      ...step,
      tags,
      equivalenceKey: canonical([decisive.f, reservation, named ? (holder ?? null) : null]),
    };
  });
}

function stateOf(resource: Resource, unanswered: number): State {
  const { state, version, reservation, holder } = resource;
  return { json: JSON.stringify([state, version, reservation, holder]), resource, unanswered };
}

const idTag = (id: Id | null): string => `id ${canonical(id)}`;
const holderTag = (holder: Id | null | undefined): string => `holder ${canonical(holder)}`;

/**
 * Which of the unanswered commands could change a resource. The version in a read counts the changes
 * before it, so it limits how many of those were unanswered.
 */
function tagsFor(
  operations: readonly Operation[],
  steps: readonly SearchStep<State>[],
): TagOf<State> {
  const answered = steps
    .filter(({ operation }) => operation.f !== 'create' && answerOf(operation)?.result === 'ok')
    .map(({ end }) => end)
    .sort((a, b) => a - b);
  const mostUnanswered = versionBound(operations, ({ f, output, invokeIndex }) => {
    const { version } = output as ResourceView;
    if (f !== 'read' || version === undefined) return undefined;
    return version - countLeading(answered, (end) => end < invokeIndex);
  });
  return ({ resource, unanswered }, deadline) => {
    const { state, reservation, holder } = resource;
    if (state === 'absent') return 'create';
    if (unanswered >= mostUnanswered(deadline)) return undefined;
    if (state === 'available') return 'reserve';
    return reservation === null ? holderTag(holder) : idTag(reservation);
  };
}

/** The holders that confirm or release a reservation whose reserve was never answered. */
function claimantsOf(
  operations: readonly Operation[],
  acknowledged: ReadonlySet<unknown>,
): Set<Id | undefined> {
  const claims = operations.filter(
    ({ f, input }) => f !== 'read' && namesUnacknowledged(input, acknowledged),
  );
  return new Set(claims.map(({ input }) => (input as CommandRequest).holder));
}

function namesUnacknowledged(value: unknown, acknowledged: ReadonlySet<unknown>): boolean {
  const { reservation } = value as { reservation?: Id };
  return reservation !== undefined && !acknowledged.has(reservation);
}

function explain(furthest: Point<State>, commands: readonly Operation[][]): Violation {
  const resource = furthest.state.resource;
  const { state, version, reservation } = resource;
  const under = reservation === null ? '' : ` under reservation ${shortText(String(reservation))}`;
  const found = deadEnd(furthest, `the resource ${state}${under} at version ${version}`);
  const [stuck] = furthest.open;
  return (stuck && reservation !== null && findPlain(stuck, reservation, commands)) || found;
}

/** The anomalies that two operations prove: `stuck`, and the reserve of a reservation still held. */
function findPlain(
  { operation: culprit, start }: SearchStep<State>,
  held: Id,
  commands: readonly Operation[][],
): Violation | undefined {
  const all = commands.flat();
  const reserve = all.find((each) => each.f === 'reserve' && answerOf(each)?.reservation === held);
  const names = ({ input }: Operation, id: Id | undefined): boolean =>
    (input as CommandRequest).reservation === id;
  const end = Math.max(endOf(culprit), reserve ? endOf(reserve) : 0);
  const mayBeReleased = (id: Id | undefined): boolean =>
    all.some((each) => each.f === 'release' && each.invokeIndex < end && names(each, id));
  if (!reserve || mayBeReleased(held)) return undefined;
  const answer = answerOf(culprit);
  const id = shortText(String(held));
  if (culprit.f === 'reserve' && answer?.result === 'ok' && !mayBeReleased(answer.reservation)) {
    const message = `The resource has two holders: a second reserve succeeded, and reservation ${id} had not been released.`;
    return violation(message, culprit, [reserve], 'two-holders');
  }
  const missing =
    culprit.f === 'read'
      ? !isHeld(culprit.output as Resource)
      : answer?.result === 'resource_not_found' ||
        (answer?.result.endsWith('_not_found') && names(culprit, held));
  if (!missing || endOf(reserve) > start) return undefined;
  const message = `A committed reservation was lost, or hidden by a stale answer: ${id} was not found, and had not been released.`;
  return violation(message, culprit, [reserve], 'lost-reservation');
}
