import { ignored } from '../../util/debug.js';
import { inputError } from '../../util/errors.js';
import { shortText } from '../../util/printable.js';
import type { Json, Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { describeCall } from './describe.js';
import { unlessHollow, type Evidence } from './hollow.js';
import { withinMemory } from './memory.js';
import { decodeState, encodeState } from './model-states.js';
import { isSameState, type SearchStep, type State as SearchState } from './points.js';
import { search } from './search.js';
import { StepResults } from './step-results.js';
import type { Enforce, EnforcedBudget } from './time-limit.js';
import type { Checker } from './types.js';
import { canonical } from './values.js';
import { deadEnd } from './violations.js';

/** Global, because a user's module and the command line each have a copy of this file. */
const MODEL = Symbol.for('allocdb-qemu-testbed.sequential-model');

/** How one key behaves when its operations come one at a time. */
export interface SequentialModel<State extends Json> {
  initial: State;
  /**
   * The state after an operation, or undefined if it could not have had its output in this state.
   * An operation whose outcome is `unknown` has no output: return the state if it took effect.
   * Failed operations never get here. `state` is a copy, and may be changed.
   */
  step: (state: State, operation: Operation) => State | undefined;
  /** Names the operations that never change the state, which makes the search much faster. */
  isReadOnly?: (operation: Operation) => boolean;
}

/** A checker of whether each key of a history is linearizable under a model of your own. */
export function linearizable<State extends Json>(model: SequentialModel<State>): Checker {
  const checker: Checker = async (operations, budget, { initial = model.initial } = {}) => {
    const { enforce } = budget as EnforcedBudget;
    const results = new StepResults(initial);
    const watched = results.watch(model);
    const result = await checkByKey(operations, budget, (own, memoryBytes) => {
      const work = checkKey(watched, own, memoryBytes, initial);
      return enforce ? enforced(work, enforce) : work;
    });
    return results.warning === undefined ? result : { ...result, warnings: [results.warning] };
  };
  return Object.assign(checker, { [MODEL]: model });
}

/** A checker that `linearizable` made then answers `unknown` to a hollow history, as built-in models do. */
export function withHollowRule(checker: Checker): Checker {
  const model = Reflect.get(checker, MODEL) as SequentialModel<Json> | undefined;
  if (model === undefined) return checker;
  return (operations, budget, options = {}) =>
    withinMemory(async () => {
      const { enforce = (work) => work() } = budget as EnforcedBudget;
      const { initial = model.initial } = options;
      const result = await checker(operations, budget, options);
      return enforce(() => unlessHollow(result, operations, () => evidenceOf(model, initial)));
    });
}

function* checkKey<State extends Json>(
  model: Omit<SequentialModel<State>, 'initial'>,
  operations: readonly Operation[],
  memoryBytes: number,
  initial: Json,
): Generator<void, KeyResult> {
  const steps = operations
    .filter(({ outcome }) => outcome !== 'fail')
    .map((operation) => stepOf(model, operation));
  const result = yield* search(encodeState(initial), steps, memoryBytes);
  if (result.verdict !== 'invalid') return result;
  const state = `the state ${shortText(canonical(decodeState(result.furthest.state)))}`;
  return { verdict: 'invalid', explain: () => deadEnd(result.furthest, state) };
}

function* enforced<T>(work: Generator<void, T>, enforce: Enforce): Generator<void, T> {
  for (;;) {
    const progress = enforce(() => work.next());
    if (progress.done) return progress.value;
    yield;
  }
}

/** Any answer may show the state. One that does not fit the initial state has seen a change. */
function evidenceOf<State extends Json>(model: SequentialModel<State>, initial: Json): Evidence {
  const start = encodeState(initial);
  let sawChange = false;
  const fitsStart = (operation: Operation): boolean => {
    try {
      return model.step(decodeState(start) as State, operation) !== undefined;
    } catch (error) {
      return ignored('trying an operation on the initial state')(error) ?? false;
    }
  };
  return {
    change: 'change',
    covers: 'answer about the same key came after',
    effectsOf(operation, effects) {
      if (!model.isReadOnly?.(operation)) effects.changed(operation.key);
      effects.read(operation.key);
      if ((sawChange ||= !fitsStart(operation))) effects.sawChange();
    },
  };
}

/** The step for an operation that did not fail. Its states are the model's, encoded. */
export function stepOf<State extends Json>(
  model: Omit<SequentialModel<State>, 'initial'>,
  operation: Operation,
): SearchStep<SearchState> {
  const certain = operation.outcome === 'ok';
  const shown = certain ? operation : { ...operation, output: undefined };
  const readOnly = model.isReadOnly?.(operation) ?? false;
  const onlyFits = readOnly && endOf(operation) !== Infinity;
  return {
    operation,
    start: operation.invokeIndex,
    end: endOf(operation),
    readOnly,
    apply: (state) => {
      const given = decodeState(state) as State;
      const next = model.step(given, shown);
      if (next === undefined) return undefined;
      if (!onlyFits) return encodeState(next);
      if (next === given || isSameState(encodeState(next), state)) return state;
      throw changedByRead(operation, decodeState(state), next);
    },
  };
}

/** It may have meant "no" by `false` or `null`, and would be taken to fit whatever it had read. */
function changedByRead(operation: Operation, from: Json, to: Json): Error {
  const change = `from ${shortText(canonical(from))} to ${shortText(canonical(to))}`;
  const message = `The model calls ${describeCall(operation)} read-only, but its step changed the state ${change}.`;
  const hint = 'Have step return the state as it was, or undefined if the output does not fit.';
  return inputError(message, hint);
}

/** The position by which an operation that did not fail has taken effect, if it ever does. */
export function endOf({ outcome, completeIndex }: Operation): number {
  return outcome === 'ok' ? (completeIndex ?? Infinity) : Infinity;
}
