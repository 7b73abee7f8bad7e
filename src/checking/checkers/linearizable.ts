import { inputError } from '../../util/errors.js';
import { shortText } from '../../util/printable.js';
import type { Json, Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { describeCall } from './describe.js';
import { decodeState, encodeState } from './model-states.js';
import { isSameState, type SearchStep, type State as SearchState } from './points.js';
import { search } from './search.js';
import type { Checker } from './types.js';
import { canonical } from './values.js';
import { deadEnd } from './violations.js';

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
  function* checkKey(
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
  return (operations, budget, { initial = model.initial } = {}) =>
    checkByKey(operations, budget, (own, memoryBytes) => checkKey(own, memoryBytes, initial));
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
