import type { Json, Operation } from '../history/types.js';
import { describeCall, show } from './describe.js';

const READS = /^(?:read|get|list|scan|peek|observe|r$)/i;

interface Steps<State> {
  step: (state: State, operation: Operation) => State | undefined;
  isReadOnly?: (operation: Operation) => boolean;
}

/**
 * A step says that an operation does not fit by returning undefined. Anything else is the next state,
 * so a step that means "no" by `false` accepts every history. This notices a result that seems meant so.
 */
export class StepResults {
  warning: string | undefined;

  constructor(readonly initial: Json) {}

  /** The same model, whose results are looked at. */
  watch<State extends Json>(model: Steps<State>): Steps<State> {
    return {
      isReadOnly: model.isReadOnly?.bind(model),
      step: (state, operation) => {
        const next = model.step(state, operation);
        if (typeof next === 'boolean' || typeof next === 'object')
          this.#note(state, operation, next);
        return next;
      },
    };
  }

  #note(state: Json, operation: Operation, next: Json): void {
    if (this.warning !== undefined || !this.#seemsAnAnswer(state, operation, next)) return;
    this.warning = `The model's step returned ${show(next)} for ${describeCall(operation)}, and that was taken as the next state. If it means whether the operation is legal, the verdict is wrong: return undefined for an illegal operation, and the next state for a legal one.`;
  }

  #seemsAnAnswer(state: Json, { f, input }: Operation, next: Json): boolean {
    const { initial } = this;
    if (typeof next === 'object' && next !== null) {
      // Porcupine's steps return whether the operation is legal, and the state.
      return (
        !Array.isArray(initial) &&
        isVerdictAndState(next) &&
        !isVerdictAndState(input ?? null) &&
        !isVerdictAndState(state)
      );
    }
    if (next === state) return false;
    if (READS.test(f)) return true;
    // Such a state is natural where the model begins with one, or where the operation brings it.
    const isLikeInitial = next === null ? initial === null : typeof initial === 'boolean';
    const isGiven = input !== undefined && [input].flat().includes(next);
    return !isLikeInitial && !isGiven;
  }
}

function isVerdictAndState(value: Json): boolean {
  return Array.isArray(value) && value.length === 2 && typeof value[0] === 'boolean';
}
